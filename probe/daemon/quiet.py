"""Quiet mode: which intervals are news and go out at once, and which wait to be merged.

What always holds: each interval is in exactly one report of each of its services, and reports keep
the order of time. The services of an interval wait together or go together, as readers take the
reports with one `time` for all that there are. No I/O, no clock.
"""

import math
from collections.abc import Sequence

from probe.daemon.held_reports import redate
from probe.telemetry.merging import BLEMISH_COUNTS, FAULT_COUNTS, MergedReport, fixed_fields
from probe.telemetry.messages import Payload

_BLANK_STATES = ("no_signal", "no_pictures")
_BLEMISH_FORGOTTEN_S = 3600.0
_LATENESS = 0.25
"""Of an interval: by so much the loop may end one late."""


def is_faulty(report: Payload) -> bool:
    """The alarm `scrambled` is none, as it stands for as long as a pay service is watched."""
    alarms = (name for name in report if name.startswith("alarm_") and name != "alarm_scrambled")
    return (
        any(map(report.get, (*FAULT_COUNTS, *alarms)))
        or report["state"] in _BLANK_STATES
        or report["limited_by"] not in (None, "coding")
        or (report.get("tuner_lock") is False and not report["idle"])
    )


class Quiet:
    """`clock_offset_s` is as in `HeldInterval`, at the time of the call."""

    def __init__(self, interval_s: float, longest_s: float) -> None:
        self.longest_s = longest_s
        self._full_s = longest_s - (1 - _LATENESS) * interval_s
        """A merged report that is longer has no room for another interval."""
        self._merged: list[MergedReport] = []
        self._clock_offset_s = 0.0
        self._steady: object = None
        """What the last interval was like, if it was clean."""
        self._elapsed_s = 0.0
        self._blemished_s: dict[str, float] = {}

    def take(
        self, reports: list[Payload], service_ids: Sequence[int | None], clock_offset_s: float
    ) -> list[Payload]:
        """Take one interval, and return what is to be sent. Privacy hides the ids in `reports`."""
        before, self._steady = self._steady, None
        if not any(map(is_faulty, reports)):
            self._steady = [*service_ids], [*map(fixed_fields, reports)]
        has_new_blemish = self._note_blemishes(reports[0])
        if has_new_blemish or self._steady is None or self._steady != before:
            return [*self.flush(clock_offset_s), *reports]
        self._merged = self._merged or [MergedReport() for _ in reports]
        for merged, report in zip(self._merged, reports, strict=True):
            merged.add(report)
        self._clock_offset_s = clock_offset_s
        return self.flush(clock_offset_s) if self._merged[0].duration_s > self._full_s else []

    def flush(self, clock_offset_s: float) -> list[Payload]:
        reports, self._merged = [merged.payload() for merged in self._merged], []
        redate(reports, clock_offset_s - self._clock_offset_s)
        return reports

    def _note_blemishes(self, report: Payload) -> bool:
        """Whether it has one that has not been seen for long. They are the same in each service."""
        duration_s = report["duration"]
        assert isinstance(duration_s, float)
        found = [name for name in BLEMISH_COUNTS if report.get(name)]
        seen_s = min((self._blemished_s.get(name, -math.inf) for name in found), default=math.inf)
        is_new = self._elapsed_s - seen_s > _BLEMISH_FORGOTTEN_S
        self._elapsed_s += duration_s
        self._blemished_s |= dict.fromkeys(found, self._elapsed_s)
        return is_new
