"""The rate limit on evidence."""

import math


class Ration:
    """Each kind of alarm has its own, so that a frequent one cannot starve a rare one."""

    def __init__(self, every_s: float) -> None:
        self._every_s = every_s
        self._taken_s: dict[str, float] = {}

    def take(self, alarm: str, now_s: float) -> bool:
        if now_s - self._taken_s.get(alarm, -math.inf) < self._every_s:
            return False
        self._taken_s[alarm] = now_s
        return True
