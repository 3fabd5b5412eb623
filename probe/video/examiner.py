"""Decides which frames to decode, and hands on a verdict for each frame in display order."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from probe.arrays import BoolArray
from probe.video.audit import MAX_AUDIT_FRAMES, Audit
from probe.video.coded import TICKS_PER_S, CodedFrame
from probe.video.decoded import DecodedPicture
from probe.video.exposure import Exposure, Inheritance
from probe.video.limits import MAX_GOP_BYTES, MAX_GOP_PICTURES
from probe.video.syntax import Syntax
from probe.video.twins import Finding, Twins

Measurement = TypeVar("Measurement")
Measure = Callable[[DecodedPicture, BoolArray], Measurement | None]
"""Turns a picture and its damage map into whatever the caller keeps of them."""

_VIGILANCE_S = 60
"""How long every frame is decoded after the last damage that the transport layer did not show."""
_KEEP_DECODERS_S = 5


@dataclass(slots=True)
class Policy:
    """What may be decoded. One policy outlives many examiners, and can change between frames."""

    mode: str
    audit_interval_s: float
    deblock: bool = True
    until_audit_s: float = 0.0
    vigilant_s: float = 0.0


class Verdict(NamedTuple, Generic[Measurement]):
    frame: CodedFrame
    exposure: Exposure
    measurement: Measurement | None
    estimated: bool
    frozen: bool
    """It arrived, but the decoder made no picture of it."""


@dataclass(slots=True)
class _Case(Generic[Measurement]):
    serial: int
    frame: CodedFrame
    exposure: Exposure
    open: bool = True
    """It is still to be handed on."""
    awaited: bool = False
    distances: tuple[int | None, int | None] = (None, None)
    measurement: Measurement | None = None
    estimated: bool = False
    frozen: bool = False


class Examiner(Generic[Measurement]):
    """Takes the frames of one unbroken sequence in coded order, from an entry point on."""

    def __init__(self, syntax: Syntax, policy: Policy, measure: Measure[Measurement]) -> None:
        self._syntax, self._policy, self._measure = syntax, policy, measure
        self._inheritance = Inheritance()
        self._serial = 0
        self._first: CodedFrame | None = None
        self._joining = True
        self._top = self._settled = 0
        self._display: list[tuple[int, int, _Case[Measurement]]] = []

        self._gop: list[_Case[Measurement]] = []
        """From the entry point that the next frame depends on. Empty once over its limit."""
        self._gop_bytes = 0
        self._gop_lost_references = False
        self._awaited: dict[int, _Case[Measurement]] = {}
        self._twins: Twins | None = None
        self._twins_deblock = policy.deblock
        self._decoded_to: int | None = None
        """The serial of the last frame that the twins have passed; None while they are stopped."""
        self._last_needed = 0
        self._audit: Audit | None = None

    def take(self, frame: CodedFrame) -> list[Verdict[Measurement]]:
        policy = self._policy
        if self._first is None:
            self._first, self._top, self._settled = frame, frame.time, frame.time - 1
        self._serial += 1
        case: _Case[Measurement] = _Case(self._serial, frame, self._inheritance.assess(frame))
        seconds = frame.period / TICKS_PER_S
        policy.until_audit_s -= seconds
        policy.vigilant_s -= seconds

        if self._audit and (
            case.exposure.losses
            or policy.mode == "never"
            or (frame.header.recovery is not None and frame is not self._first)
            or self._audit.frames >= MAX_AUDIT_FRAMES
        ):
            self._end_audit()
        if entry := self._inheritance.renewed_at:
            self._renew(entry, case)
        self._admit(case)
        if not frame.lost:
            self._keep(case)
            self._examine(case)
        return self._hand_on(self._settled)

    def finish(self) -> list[Verdict[Measurement]]:
        if self._audit:
            self._end_audit()
        self._stop_twins()
        return self._hand_on(self._top)

    def _admit(self, case: _Case[Measurement]) -> None:
        """Queue a frame for display, unless it comes before the first that can be decoded."""
        frame, first = case.frame, self._first
        assert first is not None
        if frame.time > self._top:
            self._settled, self._top = self._top, frame.time
        case.open = frame.time >= first.time and not (self._joining and first.header.recovery)
        case.estimated = self._policy.mode == "never"
        if case.open:
            heapq.heappush(self._display, (frame.time, case.serial, case))

    def _hand_on(self, until: int) -> list[Verdict[Measurement]]:
        verdicts = []
        display = self._display
        while display and display[0][0] <= until and not (display[0][2].awaited or self._audit):
            case = heapq.heappop(display)[2]
            verdicts.append(
                Verdict(case.frame, case.exposure, case.measurement, case.estimated, case.frozen)
            )
            case.open, case.measurement = False, None
        return verdicts

    @property
    def _thorough(self) -> bool:
        policy = self._policy
        return policy.mode == "always" or (policy.mode == "on-loss" and policy.vigilant_s > 0)

    def _renew(self, entry: CodedFrame, case: _Case[Measurement]) -> None:
        """Forget what lies before `entry`."""
        self._joining = False
        gop = self._gop
        del gop[: next((i for i, kept in enumerate(gop) if kept.frame is entry), len(gop))]
        self._gop_bytes = sum(kept.frame.size for kept in gop)
        # A decoder that has missed a reference can keep a wrong list of them long after.
        confused = self._gop_lost_references and not entry.hit and not entry.header.recovery
        if gop and (confused or not (self._thorough or case.exposure.losses)):
            self._stop_twins()
            self._gop_lost_references = any(kept.frame.header.missing for kept in gop[1:])
        if self._decoded_to is None and (
            entry.time - self._last_needed > _KEEP_DECODERS_S * TICKS_PER_S
        ):
            self._twins = None

    def _keep(self, case: _Case[Measurement]) -> None:
        frame = case.frame
        self._gop_lost_references |= frame.header.missing > 0
        if self._gop or frame.header.recovery is not None or frame is self._first:
            self._gop.append(case)
            self._gop_bytes += frame.size
            if self._gop_bytes > MAX_GOP_BYTES or len(self._gop) > MAX_GOP_PICTURES:
                self._gop, self._gop_bytes = [], 0

    def _examine(self, case: _Case[Measurement]) -> None:
        policy, frame = self._policy, case.frame
        header = frame.header
        case.frozen = header.orphaned and not (self._syntax.shows_orphans or frame.unfinished)
        if policy.mode == "never" or policy.deblock != self._twins_deblock:
            self._stop_twins()
            self._twins, self._twins_deblock = None, policy.deblock
            if policy.mode == "never":
                return
        if case.open and not case.frozen and (case.exposure.losses or self._thorough):
            self._await(case)
        elif self._awaited and header.restart and self._syntax.names_references:
            self._stop_twins()
        if self._awaited:
            self._catch_up(case)
            return
        due = policy.until_audit_s <= 0 < policy.audit_interval_s and not self._thorough
        if due and frame.parameters and not case.exposure.losses and not self._audit:
            self._stop_twins()
            self._twins = None
            self._audit = Audit(self._syntax.codec, frame)
            policy.until_audit_s = policy.audit_interval_s
        if self._audit:
            self._audit.take(frame)
            if self._audit.found_damage:
                self._end_audit()

    def _end_audit(self) -> None:
        audit, self._audit = self._audit, None
        assert audit is not None
        audit.finish()
        if audit.found_damage and self._gop and self._policy.mode != "never":
            del audit
            self._policy.vigilant_s = _VIGILANCE_S
            for case in self._gop:
                if case.open:
                    self._await(case)
            self._catch_up(self._gop[-1])

    def _await(self, case: _Case[Measurement]) -> None:
        case.awaited = True
        case.distances = self._inheritance.reference_distances(case.frame.time)
        self._awaited[case.serial] = case
        self._last_needed = case.frame.time

    def _catch_up(self, latest: _Case[Measurement]) -> None:
        """Bring the twins to `latest`, passing over what nothing awaited depends on."""
        gop, decoded_to = self._gop, self._decoded_to
        if decoded_to is None:
            if not gop:
                latest.awaited, latest.estimated = False, True
                self._awaited.clear()
                return
            self._twins = self._twins or Twins(self._syntax.codec, deblock=self._twins_deblock)
            self._twins.start(gop[0].frame, may_leave_holes=self._syntax.may_leave_holes)
        start = len(gop)
        while start and (decoded_to is None or gop[start - 1].serial > decoded_to):
            start -= 1
        assert self._twins is not None
        for case in gop[start:] or [latest]:
            if case.awaited or case.frame.header.reference or case.frame.stand_ins:
                self._record(self._twins.decode(case.frame, case.serial, wanted=case.awaited))
        self._decoded_to = latest.serial
        if not gop and not self._awaited:
            self._stop_twins()

    def _stop_twins(self) -> None:
        if self._twins and self._decoded_to is not None:
            self._record(self._twins.stop())
        self._decoded_to = None

    def _record(self, findings: list[Finding]) -> None:
        for serial, picture, damage in findings:
            case = self._awaited.pop(serial)
            case.awaited = False
            frame, exposed = case.frame, case.exposure.losses > 0
            if picture is None:
                case.frozen = exposed and not frame.unfinished
                continue
            past, future = case.distances
            decoded = DecodedPicture(
                picture,
                frame.time / TICKS_PER_S,
                frame.period / TICKS_PER_S,
                (past or frame.period) / TICKS_PER_S,
                (future or frame.period) / TICKS_PER_S,
            )
            wholly = frame.absent_share == 1 or frame.header.orphaned
            if damage is None or wholly or (frame.unfinished and not exposed):
                damage = np.full(decoded.grid, exposed)
            if not exposed and damage.any():
                self._policy.vigilant_s = _VIGILANCE_S
            case.measurement = self._measure(decoded, damage)
