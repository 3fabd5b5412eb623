"""Logging a fault that may last for months."""

import logging

from probe.runtime.text import printable


class FaultLog:
    """Logs a fault when it starts, changes and ends, but not at every attempt."""

    def __init__(self, log: logging.Logger) -> None:
        self._log = log
        self._standing: str | None = None

    def failed(self, message: str) -> None:
        if message != self._standing:
            self._standing = message
            self._log.warning("%s", printable(message))

    def recovered(self, message: str) -> None:
        if self._standing is not None:
            self._standing = None
            self._log.info("%s", printable(message))
