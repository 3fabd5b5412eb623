"""How far to trust the time that a receiver puts on its messages, and what the true time was.

A report's `time` minus its `uptime_s` is when its daemon started, by the receiver's clock. That
*start* is the same in all reports of a boot until the clock is set, so a later report can correct
earlier ones. But the start also moves forward when a box sleeps, since its uptime stands still, and
then the earlier reports were right. A report is therefore moved only if sleep cannot explain it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

_EARLIEST = 1_577_836_800
"""2020-01-01. A box with no battery counts from 1970 or 2000 until it is given the time."""
_MAX_LEAD_S = 600
_TOLERANCE_S = 60
_LONGEST_SLEEP_S = 28 * 86_400


def is_plausible(sent: float, now: float) -> bool:
    """A time that is merely old passes: it cannot be told from that of a backlog."""
    return _EARLIEST <= sent <= now + _MAX_LEAD_S


@dataclass(frozen=True, slots=True)
class Reading:
    """A receiver's two clocks as a report gives them, and the collector's when it arrived."""

    time: float
    uptime_s: float
    arrival: float
    spooled: bool
    """Older messages were still on the receiver when it made this one."""

    @property
    def start(self) -> float:
        return self.time - self.uptime_s

    @property
    def latest_start(self) -> float:
        """The true start, if the report arrived at once."""
        return self.arrival - self.uptime_s

    @property
    def is_fresh(self) -> bool:
        return is_plausible(self.time, self.arrival) and self.arrival - self.time <= _TOLERANCE_S

    @property
    def is_far_off(self) -> bool:
        too_old = self.arrival - self.time > _LONGEST_SLEEP_S
        return too_old or not is_plausible(self.time, self.arrival)


class BootClock:
    """What is known about a receiver's clock during one run of its daemon."""

    __slots__ = ("_fresh", "_is_live", "_latest", "_not_before", "_wrong_start")

    def __init__(self, former: "BootClock | None" = None) -> None:
        self._not_before: float = former._ran_until() if former else -inf
        self._fresh: Reading | None = None
        """The latest report that the collector's own clock bears out."""
        self._latest: Reading | None = None
        self._is_live = False
        """Reports arrive as they are made, whatever time they carry."""
        self._wrong_start = inf

    def observe(self, reading: Reading) -> None:
        latest = self._latest
        if latest and (passed_s := reading.uptime_s - latest.uptime_s) > 0:
            keeps_pace = abs(reading.arrival - latest.arrival - passed_s) < passed_s / 4
            self._is_live = keeps_pace and not reading.spooled
        self._latest = reading
        if reading.is_fresh:
            self._fresh = reading
        elif self._is_live and reading.is_far_off:
            self._wrong_start = reading.start

    def can_judge(self, reading: Reading) -> bool:
        """False while a later report may tell more about this one."""
        fresh = self._fresh
        if fresh and (fresh.uptime_s >= reading.uptime_s or _agree(fresh.start, reading.start)):
            return True
        return self._is_live

    def true_times(self, readings: Sequence[Reading]) -> dict[Reading, float]:
        """Works back from the newest, so that each is judged by the right report next after it."""
        every = {*readings, self._fresh} if self._fresh else set(readings)
        times = {}
        right: Reading | None = None
        latest_start = inf
        for reading in sorted(every, key=lambda each: (each.uptime_s, each.time), reverse=True):
            latest_start = min(latest_start, reading.latest_start)
            made_by = latest_start + reading.uptime_s
            later = right if right and right.uptime_s > reading.uptime_s else None
            if not self._is_wrong(reading, made_by, later):
                times[reading], right = reading.time, reading
            elif later:
                # Whole seconds, so that any collector finds the same time from any later report.
                times[reading] = reading.time + round(later.start - reading.start)
            else:
                times[reading] = made_by
        return times

    def _is_wrong(self, reading: Reading, made_by: float, later: Reading | None) -> bool:
        if reading.is_fresh:
            return False
        if not is_plausible(reading.time, made_by) or _agree(reading.start, self._wrong_start):
            return True
        if later is None or _agree(later.start, reading.start):
            return False
        overlaps_former_boot = reading.start < self._not_before - _TOLERANCE_S <= later.start
        return overlaps_former_boot or later.start - reading.start > _LONGEST_SLEEP_S

    def _ran_until(self) -> float:
        fresh = self._fresh
        return min(fresh.time, fresh.arrival) if fresh else self._not_before


def _agree(start: float, other: float) -> bool:
    return abs(start - other) <= _TOLERANCE_S
