"""`mos_scrambled`: the transmission damage of one service's periods, from packet headers alone."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from probe.quality.pooling import Pool
from probe.quality.scrambled_damage import DamageModel
from probe.transport.outlines.pictures import Picture, PictureFinder
from probe.transport.outlines.rates import Rates
from probe.transport.outlines.roles import Role, RoleReader
from probe.transport.records import Lull, Pes, Service, Traffic
from probe.video.time.account import INPUT_SILENCE_S
from probe.video.time.pace import PAUSE_S

_LONGEST_JOIN_S = 2.5
"""A viewer sees nothing before the first entry picture. Any later one may not be the first."""


class ScrambledPeriod(NamedTuple):
    mos: float | None
    """None where the headers cannot tell."""
    rates: Rates


class ScrambledScorer:
    """Follows one service, by the outlines of its PES packets."""

    def __init__(self, service: Service, new_pool: Callable[[], Pool]) -> None:
        self._new_pool, self._pool = new_pool, new_pool()
        self._service = service
        self._before_entry: list[Role] | None
        """While the first entry is awaited. If it comes in time, these were never shown."""
        self._start_afresh()

    def follow(self, service: Service) -> None:
        """The tables have changed."""
        before, self._service = self._service, service
        self._finder.has_stills = service.has_stills
        if (before.video_pid, before.codec) != (service.video_pid, service.codec):
            self.flush()
            self._start_afresh()

    def push(self, pes: Pes) -> None:
        if pes.outline is None or pes.moment is None:
            return
        self._read(self._finder.push(pes.outline, pes.moment))
        if pes.outline.is_last:
            self.flush()
            self._start_afresh()

    def flush(self) -> None:
        """Score the pictures that are held back."""
        self._read(self._finder.release())
        self._take(self._roles.flush())
        self._end_join()

    def rejoin(self) -> None:
        """The probe itself lost input here."""
        self.flush()
        self._model, self._before_entry = DamageModel(self._service.codec), []

    def settle(self, lull: Lull) -> None:
        """If the video has stopped, score what is held back and the pictures now overdue."""
        silent_s = lull.input_silent_s if lull.input_silent_s > INPUT_SILENCE_S else 0.0
        away_s = lull.quiet_s + silent_s
        if away_s > INPUT_SILENCE_S:
            self._read(self._finder.overdue(away_s))
        if away_s > PAUSE_S:
            self.flush()

    def take_period(self, traffic: Traffic) -> ScrambledPeriod:
        """Since the last call. `traffic` is that of the service's video."""
        if not self._pool.scores().frames:
            self.flush()
        pool, self._pool = self._pool, self._new_pool()
        if not (pool.scores().frames or traffic.losses):
            pool.add(self._model.standing(self._finder.period_s))
        is_told = 2 * traffic.unplaced_losses <= traffic.losses
        return ScrambledPeriod(pool.scores().mos if is_told else None, self._finder.take_rates())

    def _start_afresh(self) -> None:
        self._finder, self._roles = PictureFinder(), RoleReader()
        self._finder.has_stills = self._service.has_stills
        self._model = DamageModel(self._service.codec)
        self._before_entry = []

    def _read(self, pictures: Iterable[Picture]) -> None:
        self._take(self._roles.push(pictures))

    def _take(self, roles: Iterable[Role]) -> None:
        for role in roles:
            if self._before_entry is None or (role.is_entry and not role.picture.is_lost):
                self._before_entry = None
                self._score(role)
                continue
            self._before_entry.append(role)
            if len(self._before_entry) * self._finder.period_s > _LONGEST_JOIN_S:
                self._end_join()

    def _end_join(self) -> None:
        if waiting := self._before_entry:
            self._before_entry = None
            for role in waiting:
                self._score(role)

    def _score(self, role: Role) -> None:
        self._pool.add(self._model.score(role, self._finder.period_s))
