"""How long a reader may sleep before the kernel's buffer is at risk."""

_SAFE_FILL = 0.25
_SHORTEST_S = 0.001
_PEAK_HALF_LIFE_S = 20.0


class Pause:
    """Waking costs more than reading, so the pause is as long as the fastest recent burst allows.

    It starts short and at most doubles, so that a sender's habits show before it is long.
    """

    def __init__(self, buffer_bytes: int, longest_s: float) -> None:
        self._safe_bytes = _SAFE_FILL * buffer_bytes
        self._longest_s = longest_s
        self._peak_rate = 0.0
        self.seconds = _SHORTEST_S

    def note(self, filled_bytes: int) -> None:
        """Adapt to what the buffer held after a pause of `seconds`."""
        self._peak_rate *= 0.5 ** (self.seconds / _PEAK_HALF_LIFE_S)
        if filled_bytes > self._safe_bytes / 2:
            self._peak_rate = max(self._peak_rate, filled_bytes / self.seconds)
        allowed_s = self._safe_bytes / self._peak_rate if self._peak_rate else self._longest_s
        self.seconds = max(min(allowed_s, 2 * self.seconds, self._longest_s), _SHORTEST_S)

    def restart(self) -> None:
        """After a silence, another sender may follow."""
        self.seconds = _SHORTEST_S
