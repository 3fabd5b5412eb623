"""Decides which frames to decode, and hands on a verdict for each frame in display order."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from probe.arrays import FloatArray
from probe.video.damage.audit import MAX_AUDIT_FRAMES, Audit
from probe.video.damage.decoder import Detail
from probe.video.damage.passes import Lane
from probe.video.damage.reach import Exposure, Inheritance
from probe.video.damage.twins import Finding
from probe.video.frames.coded import TICKS_PER_S, CodedFrame
from probe.video.limits import MAX_GOP_BYTES, MAX_GOP_PICTURES
from probe.video.picture import DecodedPicture
from probe.video.syntax.header import Geometry, Syntax

Measurement = TypeVar("Measurement")
Measure = Callable[[DecodedPicture, FloatArray], Measurement | None]
"""Turns a picture and the depth of its damage into whatever the caller keeps of them."""

_VIGILANCE_S = 60
"""How long every frame is decoded after the last damage that the transport layer did not show."""
_KEEP_DECODERS_S = 5
_NEARLY_ALL, _FAINT = 0.9, np.float32(1e-4)
_MOST_DEBLOCKED_PIXELS = 1280 * 720
"""The loop filter is a quarter of the decoding, and moves a larger picture's 1 - WMBER by 1 %."""


@dataclass(slots=True)
class Policy:
    """What may be decoded. One policy outlives many examiners, and can change between frames."""

    mode: str
    audit_interval_s: float
    vectors: bool = False
    """Pictures carry their motion vectors."""
    clean_pictures: bool = False
    """The caller looks at undamaged pictures too."""
    references_only: bool = False
    """Damage to other frames is estimated."""
    affordable: Callable[[], bool] = field(default=lambda: True)
    """Asked before each decode, as one frame can call for a whole GOP."""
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
    """Takes the frames of one unbroken sequence in coded order, from an entry point on.

    Concealment reads what earlier pictures left in a decoder's buffers. So `always` sends exposed
    frames down the very lane that `on-loss` would, and surveys the others in a second one.
    """

    def __init__(
        self, syntax: Syntax, geometry: Geometry, policy: Policy, measure: Measure[Measurement]
    ) -> None:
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
        small = geometry.width * geometry.height <= _MOST_DEBLOCKED_PIXELS
        self._lanes = self._main, self._survey = [
            Lane(syntax, Detail(deblock, policy.vectors), self._record)
            for deblock in (small, policy.clean_pictures)
        ]
        self._audit: Audit | None = None

    def take(self, frame: CodedFrame) -> list[Verdict[Measurement]]:
        policy = self._policy
        if self._first is None:
            self._first, self._top, self._settled = frame, frame.time, frame.time - 1
        self._serial += 1
        case: _Case[Measurement] = _Case(self._serial, frame, self._inheritance.assess(frame))
        seconds = frame.period / TICKS_PER_S
        policy.until_audit_s -= seconds
        policy.vigilant_s = _VIGILANCE_S if frame.hidden_loss else policy.vigilant_s - seconds

        if self._audit and (
            case.exposure.losses
            or policy.mode == "never"
            or not policy.affordable()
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
        for lane in self._lanes:
            lane.release()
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
            if self._main.withholds(case.serial):
                case.frozen, case.exposure = True, Exposure(max(case.exposure.losses, 1), 1.0)
            verdicts.append(
                Verdict(case.frame, case.exposure, case.measurement, case.estimated, case.frozen)
            )
            case.open, case.measurement = False, None
        return verdicts

    def _lane_for(self, case: _Case[Measurement]) -> Lane | None:
        if case.exposure.losses or self._policy.vigilant_s > 0:
            return self._main
        return self._survey if self._policy.mode == "always" else None

    def _renew(self, entry: CodedFrame, case: _Case[Measurement]) -> None:
        """Forget what lies before `entry`."""
        self._joining = False
        gop = self._gop
        del gop[: next((i for i, kept in enumerate(gop) if kept.frame is entry), len(gop))]
        self._gop_bytes = sum(kept.frame.size for kept in gop)
        # A decoder that has missed a reference can keep a wrong list of them long after.
        confused = self._gop_lost_references and not entry.hit and not entry.header.recovery
        for lane in self._lanes:
            needed = lane is self._lane_for(case)
            if gop and (confused or not needed or lane.is_behind(gop[0].serial)):
                lane.stop()
            if not lane.running and entry.time - lane.needed_at > _KEEP_DECODERS_S * TICKS_PER_S:
                lane.release()
        if gop and (confused or not self._main.running):
            self._gop_lost_references = any(kept.frame.breaks_references for kept in gop[1:])

    def _keep(self, case: _Case[Measurement]) -> None:
        frame = case.frame
        self._gop_lost_references |= frame.breaks_references
        if self._gop or frame.header.recovery is not None or frame is self._first:
            self._gop.append(case)
            self._gop_bytes += frame.size
            if self._gop_bytes > MAX_GOP_BYTES or len(self._gop) > MAX_GOP_PICTURES:
                self._gop, self._gop_bytes = [], 0

    def _examine(self, case: _Case[Measurement]) -> None:
        policy, frame = self._policy, case.frame
        header = frame.header
        case.frozen = header.orphaned and not (self._syntax.shows_orphans or frame.unfinished)
        if policy.mode == "never":
            for lane in self._lanes:
                lane.release()
            return
        chosen = self._lane_for(case) if case.open and not case.frozen else None
        if chosen and policy.references_only and not header.reference:
            chosen, case.estimated = None, True
        for lane in self._lanes:
            gop = self._gop
            if lane is chosen:
                if lane is self._survey and header.recovery == 0 and self._inheritance.broken:
                    lane.stop()  # no frame that it will be asked for refers to the broken GOP
                    gop = [case]
                self._await(lane, case)
            elif lane.awaited and header.restart and self._syntax.names_references:
                lane.stop()
            if lane.awaited:
                self._catch_up(lane, gop, case)
        if not self._awaited:
            self._audit_if_due(case)

    def _audit_if_due(self, case: _Case[Measurement]) -> None:
        policy, frame = self._policy, case.frame
        due = policy.until_audit_s <= 0 < policy.audit_interval_s and not self._lane_for(case)
        if due and frame.parameters and not self._audit:
            self._main.release()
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
                    self._await(self._main, case)
            self._catch_up(self._main, self._gop, self._gop[-1])

    def _await(self, lane: Lane, case: _Case[Measurement]) -> None:
        case.awaited = True
        case.distances = self._inheritance.reference_distances(case.frame.time)
        self._awaited[case.serial] = case
        lane.ask_for(case)

    def _catch_up(
        self, lane: Lane, gop: list[_Case[Measurement]], latest: _Case[Measurement]
    ) -> None:
        """With no `gop`, only a lane that is running can go on, and only while it is needed."""
        if (gop or lane.running) and lane.catch_up(gop or [latest], self._policy.affordable):
            if not gop and not lane.awaited:
                lane.stop()
            return
        while lane.awaited:
            case = self._awaited.pop(lane.awaited.pop())
            case.awaited, case.estimated = False, True

    def _record(self, finding: Finding) -> None:
        serial, picture, depth = finding
        case = self._awaited.pop(serial)
        case.awaited = False
        frame, exposed = case.frame, case.exposure.losses > 0
        if picture is None:
            case.frozen = exposed and not frame.unfinished
            return
        past, future = case.distances
        decoded = DecodedPicture(
            picture,
            frame.time / TICKS_PER_S,
            frame.period / TICKS_PER_S,
            (past or frame.period) / TICKS_PER_S,
            (future or frame.period) / TICKS_PER_S,
        )
        wholly = frame.absent_share == 1 or frame.header.orphaned
        if depth is None or wholly or (frame.unfinished and not exposed):
            depth = np.full(decoded.grid, exposed, np.float32)
        elif self._gop_lost_references and np.count_nonzero(depth) > _NEARLY_ALL * depth.size:
            # Decoders differ in what they put in a lost reference's place, so trust no island.
            depth = np.maximum(depth, _FAINT)
        if not exposed and depth.any():
            self._policy.vigilant_s = _VIGILANCE_S
        case.measurement = self._measure(decoded, depth)
