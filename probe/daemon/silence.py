"""Tells a lost signal from a pause in the stream. No I/O, no clock."""


class Silence:
    """A pause longer than `timeout_s` is no signal from its start. A shorter one is packet loss."""

    def __init__(self, timeout_s: float, now_s: float) -> None:
        self._timeout_s = timeout_s
        self._heard_s = self._counted_until_s = now_s
        self._total_s = 0.0
        self.lost = False

    def lasts_until(self, now_s: float) -> bool:
        """Nothing came before `now_s`. True the first time that this makes the signal lost."""
        if now_s - self._heard_s <= self._timeout_s:
            return False
        self._total_s += max(now_s - self._counted_until_s, 0)
        self._counted_until_s = max(now_s, self._counted_until_s)
        was_lost, self.lost = self.lost, True
        return not was_lost

    def hear(self, now_s: float) -> None:
        self._heard_s = self._counted_until_s = now_s
        self.lost = False

    def take_seconds(self) -> float:
        """Time without signal that was found since the last call."""
        total_s, self._total_s = self._total_s, 0.0
        return total_s
