"""Reading a tuner once per interval, on a thread, as its bus or serial line may stall."""

import logging
import threading
import time
from collections import deque
from collections.abc import Hashable
from typing import Protocol

from probe.errors import ProbeError
from probe.receiver.records import TunerReading
from probe.runtime.fault_log import FaultLog

_log = logging.getLogger(__name__)


class Tuner(Protocol):
    def read(self) -> TunerReading | None:
        """None while nothing uses the tuner. Raises `ProbeError` while it is away."""


class Increments:
    """Turns a tuner's counters into counts since the last reading."""

    def __init__(self) -> None:
        self._totals: dict[Hashable, int | None] = {}

    def since_last(self, counter: Hashable, total: int | None) -> int | None:
        """None at first, and when the total has restarted, as it does on tuning."""
        before, self._totals[counter] = self._totals.get(counter), total
        return None if before is None or total is None or total < before else total - before

    def of_two_readings(
        self, counter: Hashable, first: int | None, second: int | None
    ) -> int | None:
        """For a counter that may be cleared by reading it. A second reading at once shows that."""
        if first is None or second is None or second >= first:
            return self.since_last(counter, second)
        before, self._totals[counter] = self._totals.get(counter), 0
        # A running total that restarted between the two readings has a total before it.
        return first + second if before == 0 else None


class TunerWatch:
    """Reads in the middle of each interval, so that every report has one fresh reading."""

    def __init__(self, tuner: Tuner, interval_s: float) -> None:
        self._tuner = tuner
        self._interval_s = interval_s
        self._latest: deque[TunerReading | None] = deque(maxlen=1)
        self._stop = threading.Event()

    def start(self) -> None:
        threading.Thread(target=self._run, name="tuner", daemon=True).start()

    def take(self) -> TunerReading | None:
        """The reading made since the last call, if there is one."""
        return self._latest.pop() if self._latest else None

    def close(self) -> None:
        self._stop.set()

    def _run(self) -> None:
        faults = FaultLog(_log)
        phase_s = time.monotonic() + self._interval_s / 2
        while not self._stop.wait((phase_s - time.monotonic()) % self._interval_s):
            try:
                self._latest.append(self._tuner.read())
                faults.recovered("the tuner answers again")
            except ProbeError as error:
                faults.failed(str(error))
