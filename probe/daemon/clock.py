"""The daemon's only view of time, so that tests and the soak run can bring their own."""

import time
from typing import Protocol

from probe.runtime.wakeup import Wakeup


class Clock(Protocol):
    def monotonic(self) -> float:
        """Everything is scheduled and measured on this."""

    def wall(self) -> float:
        """Unix time. It only labels messages, because it jumps when the box learns the time."""

    def since_boot(self) -> float:
        """Unlike `monotonic`, it goes on while the box sleeps."""

    def cpu(self) -> float:
        """Seconds used by all threads of the process."""

    def sleep_until(self, monotonic_s: float) -> None:
        """It may return early."""


class SystemClock:
    """`wakeup` cuts a sleep short."""

    monotonic = staticmethod(time.monotonic)
    wall = staticmethod(time.time)
    cpu = staticmethod(time.process_time)

    def __init__(self, wakeup: Wakeup) -> None:
        self._wakeup = wakeup

    def since_boot(self) -> float:
        return time.clock_gettime(time.CLOCK_BOOTTIME)

    def sleep_until(self, monotonic_s: float) -> None:
        if self._wakeup.wait(monotonic_s - time.monotonic()):
            self._wakeup.clear()
