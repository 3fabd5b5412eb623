"""How long to wait before trying again."""

import random


class Backoff:
    """Delays that double up to a limit. Each is drawn at random, so a fleet returns spread out."""

    def __init__(self, first_s: float, longest_s: float) -> None:
        self._first_s = min(first_s, longest_s)
        self._longest_s = longest_s
        self._ceiling_s = self._first_s

    def next_delay_s(self) -> float:
        delay_s = random.uniform(0.2, 1) * self._ceiling_s
        self._ceiling_s = min(2 * self._ceiling_s, self._longest_s)
        return delay_s

    def reset(self) -> None:
        self._ceiling_s = self._first_s
