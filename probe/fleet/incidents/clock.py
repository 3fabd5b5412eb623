"""Puts a receiver's times on the subscriber's monotonic clock, whatever its own clock shows.

A report cannot arrive before it was made. So the least that `arrival - time` has ever been is the
offset between the two clocks, to within the fastest delivery, and a late report leaves it alone.
`probe.fleet.dating` would not do: it leaves errors of up to 28 days, and this needs a second.
"""

from probe.fleet.receiver import Moment
from probe.fleet.records import Report

_AGREES_S = 3.0
_STEP_S = 1.0
_LONGEST_HOLD_S = 75.0
_NEXT_REPORT_S = 12.0
_DRIFT = 2e-4
"""How much a clock may lose. The offset rises by that, and prompt reports bring it down again."""


class SameClock:
    """For a time that the subscriber took itself."""

    shift_s = 0.0
    is_known = True

    def is_catching_up(self, now_s: float) -> bool:
        return False


class Clock:
    """One receiver's clock, for as long as nobody sets it."""

    __slots__ = (
        *("_arrival_s", "_is_backlog", "_lag_s", "_time", "_uptime_s", "_was_held"),
        *("is_known", "shift_s"),
    )

    def __init__(self, report: Report, now: Moment) -> None:
        self._time, self._arrival_s = report.time, now.monotonic_s
        self._uptime_s = report.numbers.get("uptime_s", 0.0)
        self._lag_s = now.monotonic_s - report.time
        self._is_backlog = self._was_held = False
        self.shift_s = self._lag_s
        """Add it to a time of the receiver's. It changes as reports tell more."""
        self.is_known = False
        """Reports have come as they were made. Until then, an old time may be a backlog's."""

    def is_catching_up(self, now_s: float) -> bool:
        """Whether a backlog is still coming in, whose end will date all of it."""
        return self._is_backlog and not self.is_known and now_s - self._arrival_s < _NEXT_REPORT_S

    def successor(self, report: Report, now: Moment) -> "Clock":
        """Itself, unless the clock was set, or the box slept, before this newest report."""
        passed_s = report.time - self._time
        ran_s = report.numbers.get("uptime_s", 0.0) - self._uptime_s
        step_s = passed_s - ran_s if ran_s > 0 else min(passed_s + report.duration_s, 0.0)
        return self if abs(step_s) <= _STEP_S else Clock(report, now)

    def observe(
        self, report: Report, now: Moment, *, is_of_former_boot: bool, is_held: bool
    ) -> None:
        passed_s, waited_s = report.time - self._time, now.monotonic_s - self._arrival_s
        if passed_s > 0:
            self._time, self._arrival_s = report.time, now.monotonic_s
            self._uptime_s = report.numbers.get("uptime_s", 0.0)
            self._lag_s += _DRIFT * passed_s
        self._lag_s = self.shift_s = min(self._lag_s, now.monotonic_s - report.time)
        if is_held and not self.is_known:
            self._was_held = 0 < now.unix_s - report.time <= _LONGEST_HOLD_S
        elif self._was_held and not (is_held or report.is_faulty):
            self._was_held = abs(waited_s - passed_s) >= passed_s / 4
        if self._was_held:
            # Every report so far has waited to be measured, which explains the lag.
            self.is_known, self.shift_s = True, min(self._lag_s, now.monotonic_s - now.unix_s)
        if self.is_known:
            return
        is_spooled = is_of_former_boot or bool(report.numbers.get("spool_messages"))
        keeps_pace = abs(waited_s - passed_s) < passed_s / 4 and not is_spooled
        self.is_known = keeps_pace or abs(now.unix_s - report.time) <= _AGREES_S
        self._is_backlog = self._is_backlog or is_spooled
        if self._is_backlog and not self.is_known:
            # Its arrival says nothing of when it was made, so its own time is all that there is.
            self.shift_s = min(self._lag_s, now.monotonic_s - now.unix_s)
