"""The daemon's only view of time, so that tests and the soak run can bring their own."""

import time
from typing import Protocol

from probe.bell import Bell


class Clock(Protocol):
    def monotonic(self) -> float:
        """Everything is scheduled and measured on this."""

    def wall(self) -> float:
        """Unix time. It only labels messages, because it jumps when the box learns the time."""

    def cpu(self) -> float:
        """Seconds used by all threads of the process."""

    def sleep_until(self, monotonic_s: float) -> None:
        """It may return early."""


class SystemClock:
    """`bell` cuts a sleep short."""

    monotonic = staticmethod(time.monotonic)
    wall = staticmethod(time.time)
    cpu = staticmethod(time.process_time)

    def __init__(self, bell: Bell) -> None:
        self._bell = bell

    def sleep_until(self, monotonic_s: float) -> None:
        if self._bell.wait(monotonic_s - time.monotonic()):
            self._bell.silence()
