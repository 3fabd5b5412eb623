"""Which frames a loss can have reached, judged from headers alone.

Headers do not say cheaply which references a frame uses, so this errs on the side of damage:

1. A loss in a reference, or a missing reference, is counted. Every later frame in coded order
   inherits the count. A loss in any other frame stays with that frame.
2. An entry point starts a *refresh*. Frames shown from it on no longer inherit the losses before
   it; with gradual refresh, only once the references that it names have passed. Frames that are
   sent after it but shown before it still do.
3. The refresh is complete at the first frame shown after that. Then the older losses are forgotten,
   and no frame needs anything from before the entry point.

For the times when nothing is decoded, `estimate` adds how much of such a frame is damaged.

What always holds: a frame with `losses == 0` depends on no loss that the headers or the transport
layer show. The reverse does not hold; only decoding tells which macroblocks are damaged.
"""

from dataclasses import dataclass
from typing import NamedTuple

from probe.video.damage.estimate import Estimator
from probe.video.frames.coded import CodedFrame
from probe.video.syntax.codec import Codec
from probe.video.syntax.header import Header


class Reach(NamedTuple):
    """How far known losses reach into a frame."""

    losses: int = 0
    """Gaps and lost pictures that the frame can depend on."""
    share: float = 0.0
    """The estimate of its damaged share."""
    salient_share: float = 0.0
    visible_share: float = 0.0
    """And of these two. A frame that is lost or frozen needs neither."""


_INTACT = Reach()


class AssessedFrame(NamedTuple):
    serial: int
    """Its place in the coded order."""
    frame: CodedFrame
    reach: Reach
    refreshed_from: CodedFrame | None
    """If this frame completes a refresh, its entry point."""


@dataclass(slots=True)
class _Refresh:
    entry: CodedFrame
    references_to_go: int
    losses_before: int
    """Those that it will clear."""

    def covers(self, frame: CodedFrame) -> bool:
        return not self.references_to_go and frame.time >= self.entry.time


class ReferenceTracker:
    """Follows losses through the references of one sequence, in coded order."""

    def __init__(self, codec: Codec) -> None:
        self._codec = codec
        self._serial = 0
        self._losses = 0
        self._refresh: _Refresh | None = None
        self._estimator = Estimator(codec)
        self._highest_order = 0

    @property
    def has_losses(self) -> bool:
        """Whether a loss has reached the references that are still in use."""
        return self._losses > 0

    def assess(self, frame: CodedFrame) -> AssessedFrame:
        self._serial += 1
        if frame.lost:
            self._estimator.note_lost(frame)
            # The next frame's header counts the missing reference, for itself and later frames.
            return AssessedFrame(self._serial, frame, Reach(self._losses + 1, 1.0), None)
        refreshed_from = self._advance_refresh(frame)
        self._read_header(frame)
        return AssessedFrame(self._serial, frame, self._reach_into(frame), refreshed_from)

    def reference_distances(self, time: int) -> tuple[int | None, int | None]:
        """Ticks to the nearest earlier and later reference of the frame shown at `time`."""
        return self._estimator.reference_distances(time)

    def _advance_refresh(self, frame: CodedFrame) -> CodedFrame | None:
        """The entry point of the refresh that `frame` completes."""
        refresh = self._refresh
        if refresh is None:
            return None
        if refresh.references_to_go:
            refresh.references_to_go -= frame.header.reference
        elif frame.time > refresh.entry.time:
            self._losses -= refresh.losses_before
            self._refresh = None
            return refresh.entry
        return None

    def _read_header(self, frame: CodedFrame) -> None:
        """Count the references that it misses, and start a refresh if it is an entry point."""
        header = frame.header
        if frame.missing_references:
            self._losses += 1
        is_entry = header.is_entry_point and not self._decoder_would_drop(header)
        if is_entry or header.restarts_order or header.order > self._highest_order:
            self._highest_order = header.order
        if is_entry and not (self._refresh and self._refresh.references_to_go):
            self._refresh = _Refresh(frame, header.recovery or 0, self._losses)

    def _decoder_would_drop(self, header: Header) -> bool:
        """An outage can wrap the order count to just below what a decoder has already shown."""
        behind = self._highest_order - header.order
        is_just_behind = 0 < behind < self._codec.drops_orders_behind
        return self.has_losses and is_just_behind and not header.restarts_order

    def _reach_into(self, frame: CodedFrame) -> Reach:
        inherited = self._losses
        if self._refresh and self._refresh.covers(frame):
            inherited -= self._refresh.losses_before
        if frame.header.orphaned:
            inherited = max(inherited, 1)
        if not (inherited or frame.hit):
            self._estimator.note_intact(frame)
            return _INTACT
        own = _own_losses(frame) if frame.hit else 0
        self._pass_on(frame, own)
        return Reach(inherited + own, *self._estimator.estimate(frame, inherits=inherited > 0))

    def _pass_on(self, frame: CodedFrame, own_losses: int) -> None:
        """Note what later frames inherit from this one."""
        if frame.header.reference:
            self._losses += own_losses
            if self._refresh and frame.time < self._refresh.entry.time:
                # No picture after the entry point refers to this one.
                self._refresh.losses_before += own_losses
        elif frame.unusable:
            self._losses += 1  # a lone field or a false picture can put a decoder out of step


def _own_losses(frame: CodedFrame) -> int:
    return max(sum(unit.gaps for units in frame.fields for unit in units), 1)
