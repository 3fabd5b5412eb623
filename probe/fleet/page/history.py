"""Each receiver's recent reports, packed into a fixed budget of memory.

A receiver's clock may be wrong, and a backlog arrives all at once, so neither its own time nor its
arrival places a report. Reports are laid end to end instead, backwards from the newest: an interval
ended when its report arrived, or when the next interval began if that is earlier.
"""

import struct
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from math import inf, isnan, nan

from probe.fleet.page.grades import Grade, grade_of_score, rank
from probe.fleet.records import BLANK_STATES, Report

WINDOW_S = 3600.0
BUDGET_REPORTS = 2_000_000
"""For the whole fleet, in equal shares."""
_MAX_REPORTS_PER_RECEIVER = 4000
_READINGS = ("tuner_cnr_db", "tuner_cnr_relative", "jitter_ms")
_LARGEST_HALF_FLOAT = 65_504.0
_NO_SERVICE_ID = -1
_GRADES = tuple(Grade)
_PACKED = struct.Struct(f"<d?eiBeef{len(_READINGS)}e")
"""Arrival, whether it shares the interval of the report before, and the fields of a `Period`."""


@dataclass(frozen=True, slots=True)
class Period:
    """What one report said."""

    ended_ago_s: float
    duration_s: float
    service_id: int | None
    grade: Grade
    score: float | None
    readings: Mapping[str, float]
    """`transmission_mos`, `errors_per_s` and some of its fields. What is unknown is absent."""


@dataclass(slots=True)
class _Log:
    packed: bytearray = field(default_factory=bytearray)
    latest_time: float = -inf
    """By the receiver's clock."""


class History:
    """Times are monotonic seconds."""

    def __init__(self, budget_reports: int = BUDGET_REPORTS) -> None:
        self._budget_reports = budget_reports
        self._logs: dict[str, _Log] = {}

    def add(self, report: Report, now_s: float) -> None:
        log = self._logs.get(report.device) or self._logs.setdefault(report.device, _Log())
        numbers = report.numbers
        errors = numbers.get("continuity_errors", nan) + numbers.get("transport_errors", 0.0)
        log.packed += _PACKED.pack(
            now_s,
            abs(report.time - log.latest_time) <= report.duration_s / 2,
            min(report.duration_s, WINDOW_S),
            _NO_SERVICE_ID if report.service_id is None else report.service_id,
            _GRADES.index(_grade(report)),
            report.viewer_mos or nan,
            report.transmission_mos or nan,
            errors / max(report.duration_s, 0.1),
            *[_as_half_float(numbers.get(name, nan)) for name in _READINGS],
        )
        log.latest_time = report.time
        self._trim(log)

    def keep_only(self, devices: Collection[str]) -> None:
        """Also cuts the logs of receivers that no longer report to their present share."""
        self._logs = {device: log for device, log in self._logs.items() if device in devices}
        for log in self._logs.values():
            self._trim(log)

    def periods(
        self, device: str, now_s: float, service: int | None = None, most: int | None = None
    ) -> list[Period]:
        """Newest first, one for each interval: that of `service`, or else of the worst service."""
        found = []
        for interval in _intervals(self._logs.get(device, _Log()).packed, now_s):
            if chosen := [each for each in interval if service in (None, each.service_id)]:
                found.append(min(chosen, key=lambda each: rank(each.grade, each.score)))
            if len(found) == most:
                break
        return found

    def _trim(self, log: _Log) -> None:
        share = min(_MAX_REPORTS_PER_RECEIVER, max(1, self._budget_reports // len(self._logs)))
        del log.packed[: -share * _PACKED.size]


def _intervals(packed: bytearray, now_s: float) -> Iterator[list[Period]]:
    interval: list[Period] = []
    ended_s = now_s
    for offset in reversed(range(0, len(packed), _PACKED.size)):
        arrival_s, shares_interval, duration_s, service_id, grade, score, *values = (
            _PACKED.unpack_from(packed, offset)
        )
        ended_s = min(ended_s, arrival_s)
        if now_s - ended_s >= WINDOW_S:
            break
        readings = zip(("transmission_mos", "errors_per_s", *_READINGS), values, strict=True)
        interval.append(
            Period(
                ended_ago_s=now_s - ended_s,
                duration_s=duration_s,
                service_id=None if service_id == _NO_SERVICE_ID else service_id,
                grade=_GRADES[grade],
                score=None if isnan(score) else score,
                readings={name: value for name, value in readings if not isnan(value)},
            )
        )
        if not shares_interval:
            yield interval
            interval, ended_s = [], ended_s - duration_s
    yield interval


def _grade(report: Report) -> Grade:
    if report.idle:
        return Grade.IDLE
    has_lost_video = report.state == "no_video" and report.numbers.get("alarm_video_lost")
    if has_lost_video or report.state in BLANK_STATES:
        return Grade.BLANK
    return grade_of_score(report.graded_mos)


def _as_half_float(value: float) -> float:
    return value if abs(value) <= _LARGEST_HALF_FLOAT else nan
