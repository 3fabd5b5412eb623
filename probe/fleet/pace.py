"""How often a receiver reports, and so how long it may go unheard."""

from dataclasses import dataclass

from probe.fleet.records import Report, Status

_MIN_SILENCE_S = 30.0
_SILENT_INTERVALS = 3
_USUAL_MERGING_S = 300.0
"""Assumed of a quiet receiver whose status has not been seen."""


@dataclass(frozen=True, slots=True)
class Pace:
    interval_s: float = 0.0
    """Of one interval. A faulty one is reported at once, by a quiet receiver too."""
    merging_s: float = 0.0
    """For how long a quiet receiver may keep clean intervals to itself. 0 for any other."""
    announced_s: float = 0.0
    """One interval by the status, if that was seen. A stalled daemon's long report leaves it be."""

    @property
    def patience_s(self) -> float:
        """How long to wait for a report that is due."""
        return max(_MIN_SILENCE_S, _SILENT_INTERVALS * self.interval_s)

    def after_status(self, status: Status) -> "Pace":
        if 0 < status.analysis_interval_s < status.interval_s:
            return Pace(status.analysis_interval_s, status.interval_s, status.analysis_interval_s)
        return Pace(status.interval_s or self.interval_s, announced_s=status.interval_s)

    def after_report(self, report: Report) -> "Pace":
        """The longest seen count, as a change of channel cuts an interval short."""
        intervals = report.intervals
        if intervals == 1 and report.duration_s <= self.interval_s:
            return self
        merging_s = self.merging_s
        if intervals > 1:
            merging_s = max(merging_s or _USUAL_MERGING_S, report.duration_s)
        return Pace(
            max(self.interval_s, report.duration_s / intervals), merging_s, self.announced_s
        )
