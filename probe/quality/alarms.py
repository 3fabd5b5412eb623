"""Alarms with hysteresis, in level and in time. No I/O, no clock."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum, auto

from probe.quality.records import DeadTime

ABSENT_LIMIT_S = 5.0
"""Pictures that are away this long raise `video_lost` at once: TR 101 290, 1.6, for a PID."""


@dataclass(frozen=True, slots=True)
class AlarmRules:
    mos_raise_below: float = 3.0
    mos_clear_above: float = 3.5
    raise_after: int = 2
    """Bad intervals in a row."""
    clear_after: int = 3
    """Good intervals in a row."""
    black_after_s: float = 8.0
    still_after_s: float = 60.0


@dataclass(frozen=True, slots=True)
class Observation:
    """One service over one interval."""

    service_id: int | None
    name: str | None
    state: str
    mos: float | None
    """Of the transmission: for a scrambled service, as its packet headers give it."""
    absent_s: float = 0.0
    """For how long pictures are overdue at the interval's end, or were in a long run within it.

    It counts from the run's start, which may lie in an earlier interval, and only while the input
    went on and the service was not scrambled. A service that never had pictures has none overdue.
    """
    dead: DeadTime = field(default_factory=DeadTime)


@dataclass(frozen=True, slots=True)
class AlarmChange:
    alarm: str
    raised: bool
    service_id: int | None = None
    name: str | None = None
    mos: float | None = None


class _Grade(Enum):
    """What one interval says about one alarm."""

    GOOD = auto()
    NEITHER = auto()
    BAD = auto()
    CONCLUSIVE = auto()
    """Bad, and enough by itself to raise the alarm."""


@dataclass(slots=True)
class _Latch:
    name: str | None = None
    raised: bool = False
    streak: int = 0

    def flips(self, grade: _Grade, rules: AlarmRules) -> bool:
        if self.raised:
            counts, needed = grade is _Grade.GOOD, rules.clear_after
        elif grade is _Grade.CONCLUSIVE:
            counts, needed = True, 1
        else:
            counts, needed = grade is _Grade.BAD, rules.raise_after
        self.streak = self.streak + 1 if counts else 0
        if self.streak < needed:
            return False
        self.raised, self.streak = not self.raised, 0
        return True


class Alarms:
    """`no_signal` belongs to the input; the other alarms belong to a service."""

    def __init__(self, rules: AlarmRules) -> None:
        self.rules = rules
        self._signal = _Latch()
        self._latches: dict[tuple[str, int | None], _Latch] = {}

    def raised(self, service_id: int | None) -> set[str]:
        alarms = {
            alarm
            for (alarm, owner), latch in self._latches.items()
            if owner == service_id and latch.raised
        }
        return alarms | {"no_signal"} if self._signal.raised else alarms

    def update(self, services: Sequence[Observation], silent_share: float) -> list[AlarmChange]:
        """Take one interval, of which `silent_share` had no signal."""
        changes = []
        if self._signal.flips(_judge(silent_share >= 0.5, silent_share == 0), self.rules):
            changes.append(AlarmChange("no_signal", self._signal.raised))
        for service in services:
            for alarm, grade in self._grades(service).items():
                latch = self._latches.setdefault((alarm, service.service_id), _Latch())
                latch.name = service.name
                if latch.flips(grade, self.rules):
                    owner = (service.service_id, service.name)
                    changes.append(AlarmChange(alarm, latch.raised, *owner, service.mos))
        if services:
            changes += self._forget_all_but({service.service_id for service in services})
        return changes

    def clear(self) -> list[AlarmChange]:
        """The receiver is idle, so nobody is troubled any more."""
        signal, self._signal = self._signal, _Latch()
        changes = [AlarmChange("no_signal", False)] if signal.raised else []
        return changes + self._forget_all_but(set())

    def _grades(self, service: Observation) -> dict[str, _Grade]:
        mos, rules = service.mos, self.rules
        low = _Grade.NEITHER
        if mos is not None:
            low = _judge(mos < rules.mos_raise_below, mos > rules.mos_clear_above)
        scrambled = _judge(service.state == "scrambled", service.state == "ok")
        lost = _judge(service.absent_s > 0, service.state == "ok")
        if service.absent_s >= ABSENT_LIMIT_S:
            lost = _Grade.CONCLUSIVE
        dead = service.dead
        return {
            "low_mos": low,
            "scrambled": scrambled,
            "video_lost": lost,
            "black": _judge_run(dead, dead.black_run_s, rules.black_after_s),
            "still": _judge_run(dead, dead.still_run_s, rules.still_after_s),
        }

    def _forget_all_but(self, present: set[int | None]) -> list[AlarmChange]:
        """After a channel change, the alarms of the old service would otherwise stand for ever."""
        gone = {key: self._latches.pop(key) for key in list(self._latches) if key[1] not in present}
        return [
            AlarmChange(alarm, False, service_id, latch.name)
            for (alarm, service_id), latch in gone.items()
            if latch.raised
        ]


def _judge(bad: bool, good: bool) -> _Grade:
    if bad:
        return _Grade.BAD
    return _Grade.GOOD if good else _Grade.NEITHER


def _judge_run(dead: DeadTime, run_s: float, limit_s: float) -> _Grade:
    if run_s >= limit_s:
        return _Grade.CONCLUSIVE
    return _Grade.NEITHER if dead.black_s is None or dead.is_provisional else _Grade.GOOD
