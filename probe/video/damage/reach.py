"""Which frames a loss can have reached, judged from headers alone.

Headers do not say cheaply which references a frame uses, so this errs on the side of damage:

1. A loss in a reference, or a missing reference, is counted. Every later frame in coded order
   inherits the count. A loss in any other frame stays with that frame.
2. An entry point starts a *refresh*. Frames shown from it on no longer inherit the losses before
   it; with gradual refresh, only once the references that it names have passed. Frames that are
   sent after it but shown before it still do.
3. The refresh is complete at the first frame shown after that. Then the older losses are forgotten,
   and no frame needs anything from before the entry point.

For the times when nothing is decoded, it also estimates how much of a frame is damaged. A picture
is cut into bands in scan order. A gap spoils the bands to the end of its slice, and a predicted
frame takes over the spoilt bands of its nearest earlier and later reference.

What always holds: a frame with `losses == 0` depends on no loss that the headers or the transport
layer show. The reverse does not hold; only decoding tells which macroblocks are damaged.
"""

from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

from probe.video.frames.coded import CodedFrame
from probe.video.syntax.codec import Codec
from probe.video.syntax.header import Header

_BANDS = 128
"""A set of bands is an integer with one bit for each."""
_ALL_BANDS = (1 << _BANDS) - 1
_MAX_REFERENCES = 16


class Reach(NamedTuple):
    """How far known losses reach into a frame."""

    losses: int = 0
    """Gaps and lost pictures that the frame can depend on."""
    share: float = 0.0
    """The estimate of its damaged share."""


_INTACT = Reach()


class AssessedFrame(NamedTuple):
    serial: int
    """Its place in the coded order."""
    frame: CodedFrame
    reach: Reach
    refreshed_from: CodedFrame | None
    """If this frame completes a refresh, its entry point."""


class _Reference(NamedTuple):
    time: int
    spoilt_bands: int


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
        self._references: deque[_Reference] = deque(maxlen=_MAX_REFERENCES)
        self._highest_order = 0

    @property
    def has_losses(self) -> bool:
        """Whether a loss has reached the references that are still in use."""
        return self._losses > 0

    def assess(self, frame: CodedFrame) -> AssessedFrame:
        self._serial += 1
        if frame.lost:
            if frame.header.reference:
                self._references.append(_Reference(frame.time, _ALL_BANDS))
            # The next frame's header counts the missing reference, for itself and later frames.
            return AssessedFrame(self._serial, frame, Reach(self._losses + 1, 1.0), None)
        refreshed_from = self._advance_refresh(frame)
        self._read_header(frame)
        return AssessedFrame(self._serial, frame, self._reach_into(frame), refreshed_from)

    def reference_distances(self, time: int) -> tuple[int | None, int | None]:
        """Ticks to the nearest earlier and later reference of the frame shown at `time`."""
        past, future = self._neighbours(time)
        return time - past.time if past else None, future.time - time if future else None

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
        bands, own = (_own_bands(frame), _own_losses(frame)) if frame.hit else (0, 0)
        if frame.header.orphaned:
            bands, inherited = _ALL_BANDS, max(inherited, 1)
        elif inherited and frame.header.type != "I":
            bands |= self._inherited_bands(frame)
        self._pass_on(frame, own, bands)
        losses = inherited + own
        return Reach(losses, bands.bit_count() / _BANDS) if losses else _INTACT

    def _pass_on(self, frame: CodedFrame, own_losses: int, bands: int) -> None:
        """Note what later frames inherit from this one."""
        if frame.header.reference:
            self._references.append(_Reference(frame.time, bands))
            self._losses += own_losses
            if self._refresh and frame.time < self._refresh.entry.time:
                # No picture after the entry point refers to this one.
                self._refresh.losses_before += own_losses
        elif frame.unusable:
            self._losses += 1  # a lone field or a false picture can put a decoder out of step

    def _inherited_bands(self, frame: CodedFrame) -> int:
        if frame.missing_references and not self._has_wholly_spoilt_reference():
            return _ALL_BANDS  # no lost frame was found that could be the missing reference
        past, future = self._neighbours(frame.time)
        return (past.spoilt_bands if past else 0) | (future.spoilt_bands if future else 0)

    def _has_wholly_spoilt_reference(self) -> bool:
        return any(each.spoilt_bands == _ALL_BANDS for each in self._references)

    def _neighbours(self, time: int) -> tuple[_Reference | None, _Reference | None]:
        return (
            max((each for each in self._references if each.time < time), default=None),
            min((each for each in self._references if each.time > time), default=None),
        )


def _own_losses(frame: CodedFrame) -> int:
    return max(sum(unit.gaps for units in frame.fields for unit in units), 1)


def _own_bands(frame: CodedFrame) -> int:
    """A gap spoils its slice from there on. Bytes stand in for macroblocks."""
    bands = _bands_between(1 - frame.absent_share, 1) if frame.absent_share else 0
    for units in frame.fields:
        total = sum(len(unit.data) + unit.lost_bytes for unit in units)
        position = 0
        for unit in units:
            end = position + len(unit.data) + unit.lost_bytes
            if unit.cut is not None:
                bands |= _bands_between((position + unit.cut) / total, end / total)
            position = end
    # A frame that is hit without a cut has lost whole slices from its start or its end.
    return bands or _bands_between(0, 1 / (len(frame.fields[0]) + 1))


def _bands_between(start: float, end: float) -> int:
    """At least one. The bounds are shares of the picture."""
    first = min(int(start * _BANDS), _BANDS - 1)
    return (1 << max(round(end * _BANDS), first + 1)) - (1 << first)
