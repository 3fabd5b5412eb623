"""What a viewer sees, in the page's few grades."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum

from probe.fleet.receiver import Presence, ReceiverView
from probe.fleet.records import Report
from probe.fleet.rows import GOOD_MOS, POOR_MOS, Row, rows


class Grade(StrEnum):
    """Worst first. What is unknown comes before what is good."""

    BLANK = "blank"
    POOR = "poor"
    DEGRADED = "degraded"
    SILENT = "silent"
    OFFLINE = "offline"
    UNKNOWN = "unknown"
    GOOD = "good"
    IDLE = "idle"

    @property
    def is_impaired(self) -> bool:
        return self in _IMPAIRED


_IMPAIRED = frozenset((Grade.BLANK, Grade.POOR, Grade.DEGRADED))
_RANK = {grade: rank for rank, grade in enumerate(Grade)}
_GRADE_OF_ABSENCE = {Presence.SILENT: Grade.SILENT, Presence.OFFLINE: Grade.OFFLINE}


@dataclass(frozen=True, slots=True)
class Viewing:
    """One service on one receiver, or a receiver of which no service is known."""

    row: Row
    grade: Grade
    score: float | None

    @property
    def device(self) -> str:
        return self.row.receiver.device

    @property
    def report(self) -> Report | None:
        """None unless it is watching something."""
        service = self.row.service
        return service.report if service and self.grade is not Grade.IDLE else None

    @property
    def service_key(self) -> str:
        """How an address names its service. If it has none, its grade stands in."""
        report = self.report
        return service_key(report.service_id) if report else self.grade.value

    @property
    def is_estimate(self) -> bool:
        """Whether its damage was judged from headers, not from pictures."""
        report = self.report
        return report is not None and (report.method == "estimated" or report.state == "scrambled")


def service_key(service_id: int | None) -> str:
    return "unnamed" if service_id is None else str(service_id)


def grade_of_score(score: float | None) -> Grade:
    if score is None:
        return Grade.UNKNOWN
    shown = round(score, 1)  # so that "4.0" is never called less than good
    return Grade.POOR if shown < POOR_MOS else Grade.DEGRADED if shown < GOOD_MOS else Grade.GOOD


def rank(grade: Grade, score: float | None) -> tuple[int, float]:
    """Lower is worse."""
    return _RANK[grade], score or 0.0


def viewings(receivers: Iterable[ReceiverView]) -> list[Viewing]:
    """Worst first."""
    graded = map(_graded, rows(receivers))
    return sorted(graded, key=lambda each: (*rank(each.grade, each.score), each.device))


def _graded(row: Row) -> Viewing:
    if row.service is None:
        return Viewing(row, _GRADE_OF_ABSENCE.get(row.receiver.presence, Grade.UNKNOWN), None)
    if row.is_idle:
        return Viewing(row, Grade.IDLE, None)
    if row.blank_screen:
        return Viewing(row, Grade.BLANK, None)
    score, grade = row.service.report.viewer_mos, grade_of_score(row.mos)
    # The receiver may descramble what the probe cannot, so that alarm says nothing of the picture.
    if not grade.is_impaired and any(alarm != "scrambled" for alarm in row.service.alarms):
        grade = Grade.DEGRADED
    return Viewing(row, grade, score)
