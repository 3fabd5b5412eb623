"""Services against the values of one label."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from statistics import fmean

from probe.fleet.page.grades import Grade, Viewing, grade_of_score
from probe.fleet.page.wording import in_order

_BLANK_SCORE = 1.0
_DEGRADED_SHARE = 0.25
"""With more of its viewers impaired, a cell is not good whatever their mean."""
_TIERS = ((Grade.BLANK, Grade.POOR), (Grade.DEGRADED,), (Grade.SILENT,), (Grade.UNKNOWN,))


@dataclass(frozen=True, slots=True)
class Cell:
    viewers: int
    impaired: int
    grade: Grade
    score: float | None = None
    """The mean, in which no picture counts as 1. None unless most viewers have a part in it."""
    is_estimate: bool = False


@dataclass(frozen=True, slots=True)
class HeatMap:
    services: list[str]
    """By their keys, worst first."""
    values: list[str]
    """Likewise. The empty value stands for receivers without the label."""
    cells: Mapping[tuple[str, str], Cell]
    """By service and value. Where nobody watches there is none."""
    totals: Mapping[str, Cell]
    """By service."""


def heat_map(viewings: Iterable[Viewing], label: str) -> HeatMap:
    by_cell: dict[tuple[str, str], list[Viewing]] = defaultdict(list)
    by_service: dict[str, list[Viewing]] = defaultdict(list)
    for viewing in viewings:
        if viewing.grade is not Grade.IDLE:
            service = viewing.service_key
            by_cell[service, viewing.row.receiver.labels.get(label, "")].append(viewing)
            by_service[service].append(viewing)
    cells = {place: _cell(members) for place, members in by_cell.items()}
    return HeatMap(
        services=_worst_first((service, cell) for (service, _), cell in cells.items()),
        values=_worst_first((value, cell) for (_, value), cell in cells.items()),
        cells=cells,
        totals={service: _cell(members) for service, members in by_service.items()},
    )


def _worst_first(cells: Iterable[tuple[str, Cell]]) -> list[str]:
    """Rows or columns, by how many bad cells each has.

    The worst cell alone would not do: a fault at the source puts one into every column. Nor would
    scores, which change with every report.
    """
    grades: dict[str, Counter[Grade]] = defaultdict(Counter)
    for name, cell in cells:
        grades[name][cell.grade] += 1

    def urgency(name: str) -> list[int]:
        return [sum(grades[name][grade] for grade in tier) for tier in _TIERS]

    return sorted(in_order(grades), key=urgency, reverse=True)


def _cell(members: list[Viewing]) -> Cell:
    viewers = len(members)
    if members[0].report is None:  # they are all silent, all offline, or all yet to report
        return Cell(viewers, 0, members[0].grade)
    impaired = sum(each.grade.is_impaired for each in members)
    blank = sum(each.grade is Grade.BLANK for each in members)
    if 2 * blank > viewers:
        return Cell(viewers, impaired, Grade.BLANK)
    scored = [each for each in members if each.score]
    scores = [each.score for each in members if each.score] + [_BLANK_SCORE] * blank
    score = fmean(scores) if 2 * len(scores) > viewers else None
    graded = [each.row.mos or _BLANK_SCORE for each in scored] + [_BLANK_SCORE] * blank
    grade = grade_of_score(score and fmean(graded))
    if not grade.is_impaired and impaired > _DEGRADED_SHARE * viewers:
        grade = Grade.DEGRADED
    is_estimate = 2 * sum(each.is_estimate for each in scored) > len(scored)
    return Cell(viewers, impaired, grade, score, is_estimate)
