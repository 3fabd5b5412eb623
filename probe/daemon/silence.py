"""Tells a lost signal from a pause in the stream. No I/O, no clock."""

from probe.transport.arrival import PAUSE_S

_BURST_JITTER = 1.25
"""The next burst may be late by a quarter of the last one's length."""


class Silence:
    """A pause longer than `timeout_s` is no signal from its start. A shorter one is packet loss.

    After a burst, the pause starts only when a player would have played it to the end.
    """

    def __init__(self, timeout_s: float, now_s: float) -> None:
        self._timeout_s = timeout_s
        self._total_s = 0.0
        self.hear(now_s)

    def hear(self, now_s: float, reserve_s: float = 0.0) -> None:
        """Usable stream has come, of which `reserve_s` is yet to be played."""
        self._heard_s, self._reserve_s = now_s, reserve_s
        # Even a steady stream has a small reserve, as it is read in batches.
        self._paused_s = now_s + reserve_s if reserve_s > PAUSE_S else now_s
        self._counted_until_s = self._paused_s
        self.lost = False

    def drop_reserve(self) -> None:
        """The input has failed, so no further burst is on its way."""
        if not self.lost:
            self.hear(self._heard_s)

    def is_between_bursts(self, now_s: float) -> bool:
        return not self.lost and now_s - self._heard_s < self._reserve_s * _BURST_JITTER

    def length_s(self, now_s: float) -> float:
        return now_s - self._paused_s

    def lasts_until(self, now_s: float) -> None:
        """Nothing usable came before `now_s`."""
        if self.length_s(now_s) <= self._timeout_s:
            return
        self._total_s += max(now_s - self._counted_until_s, 0)
        self._counted_until_s = max(now_s, self._counted_until_s)
        self.lost = True

    def take_seconds(self) -> float:
        """Time without signal that was found since the last call."""
        total_s, self._total_s = self._total_s, 0.0
        return total_s
