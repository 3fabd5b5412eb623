"""Logging what may happen to every message."""

import logging
import time

_PERIOD_S = 60


class SparseLog:
    """At most one warning a minute."""

    def __init__(self, log: logging.Logger) -> None:
        self._log = log
        self._next_s = 0.0

    def warn(self, template: str, *values: object) -> None:
        if (now_s := time.monotonic()) >= self._next_s:
            self._next_s = now_s + _PERIOD_S
            self._log.warning(template, *values)
