"""Counting and logging the messages that can never be sent."""

import logging
import math
from collections import Counter

from probe.runtime.text import printable

_PERIOD_S = 600.0


class DropLog:
    """Logs each cause when it first occurs, and then its count every ten minutes at most."""

    def __init__(self, log: logging.Logger) -> None:
        self._log = log
        self._counts: Counter[str] = Counter()
        self._unlogged: set[str] = set()
        self._logged_s: dict[str, float] = {}

    def add(self, cause: str, now_s: float) -> None:
        self._counts[cause] += 1
        self._unlogged.add(cause)
        if now_s - self._logged_s.get(cause, -math.inf) >= _PERIOD_S:
            self._logged_s[cause] = now_s
            self._write(cause)

    def flush(self) -> None:
        for cause in sorted(self._unlogged):
            self._write(cause)

    def _write(self, cause: str) -> None:
        self._unlogged.discard(cause)
        self._log.warning("%s (%d dropped since the start)", printable(cause), self._counts[cause])
