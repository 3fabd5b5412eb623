"""Which frames a loss can have reached, judged from headers alone."""

from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

from probe.video.frames.coded import CodedFrame
from probe.video.syntax.header import Header

_BANDS = 128
"""The estimate cuts a picture into this many runs of macroblocks, one bit each."""
_WHOLE = (1 << _BANDS) - 1
_REFERENCES = 16
_HELD_BACK_ORDERS = 64
"""FFmpeg's H.264 decoder drops a picture whose order count lies among those of the last 16."""


class Exposure(NamedTuple):
    losses: int = 0
    """Gaps and lost pictures that the frame can depend on. With none, it is certainly intact."""
    share: float = 0.0
    """The estimate of its damaged share."""


_INTACT = Exposure()


@dataclass(slots=True)
class _Refresh:
    """An entry point that has not yet taken full effect."""

    entry: CodedFrame
    references_to_go: int
    losses_before: int


class Inheritance:
    """Follows damage through the references, in coded order."""

    def __init__(self) -> None:
        self.renewed_at: CodedFrame | None = None
        """Set by `assess` when neither that frame nor a later one needs any before this entry."""
        self._losses = 0
        self._refresh: _Refresh | None = None
        self._references: deque[tuple[int, int]] = deque(maxlen=_REFERENCES)
        """Display time and damaged bands."""
        self._top_order = 0

    @property
    def broken(self) -> bool:
        """Whether a loss has reached the references that are still in use."""
        return self._losses > 0

    def assess(self, frame: CodedFrame) -> Exposure:
        header = frame.header
        self.renewed_at = None
        refresh = self._refresh
        if refresh and not frame.lost:
            if refresh.references_to_go:
                refresh.references_to_go -= header.reference
            elif frame.time > refresh.entry.time:
                self._losses -= refresh.losses_before
                self.renewed_at, self._refresh, refresh = refresh.entry, None, None
        if frame.lost:
            return self._assess_lost(frame)
        unplaced = header.missing > 0 and not any(b == _WHOLE for _, b in self._references)
        self._losses += header.missing > 0
        if self._is_entry(header) and not (refresh and refresh.references_to_go):
            self._refresh = refresh = _Refresh(frame, header.recovery or 0, self._losses)

        inherited = self._losses
        if refresh and not refresh.references_to_go and frame.time >= refresh.entry.time:
            inherited -= refresh.losses_before
        bands, own = (_own_bands(frame), _own_losses(frame)) if frame.hit else (0, 0)
        if header.orphaned:
            bands, inherited = _WHOLE, max(inherited, 1)
        elif inherited and header.type != "I":
            bands |= _WHOLE if unplaced else self._inherited_bands(frame.time)
        if header.reference:
            self._references.append((frame.time, bands))
            self._losses += own
            if refresh and frame.time < refresh.entry.time:
                refresh.losses_before += own  # no picture after the entry refers to this one
        elif frame.absent_share == 1:
            self._losses += 1  # a lone field or a false picture can put a decoder out of step
        losses = inherited + own
        return Exposure(losses, bands.bit_count() / _BANDS) if losses else _INTACT

    def reference_distances(self, time: int) -> tuple[int | None, int | None]:
        """Ticks to the nearest earlier and later reference of the frame shown at `time`."""
        past, future = self._neighbours(time)
        return time - past[0] if past else None, future[0] - time if future else None

    def _is_entry(self, header: Header) -> bool:
        """An outage can wrap the order count to just below what a decoder has already shown."""
        behind = 0 if header.restart else self._top_order - header.order
        entry = header.recovery is not None and not (
            self._losses and 0 < behind < _HELD_BACK_ORDERS
        )
        if entry or behind <= 0:
            self._top_order = header.order
        return entry

    def _assess_lost(self, frame: CodedFrame) -> Exposure:
        if frame.header.reference:
            self._references.append((frame.time, _WHOLE))
        return Exposure(self._losses + 1, 1.0)

    def _neighbours(self, time: int) -> tuple[tuple[int, int] | None, tuple[int, int] | None]:
        return (
            max((each for each in self._references if each[0] < time), default=None),
            min((each for each in self._references if each[0] > time), default=None),
        )

    def _inherited_bands(self, time: int) -> int:
        past, future = self._neighbours(time)
        return (past[1] if past else 0) | (future[1] if future else 0)


def _own_losses(frame: CodedFrame) -> int:
    return max(sum(unit.gaps for units in frame.fields for unit in units), 1)


def _own_bands(frame: CodedFrame) -> int:
    """A gap spoils its slice from there on. Bytes stand in for macroblocks."""
    bands = _span(1 - frame.absent_share, 1) if frame.absent_share else 0
    for units in frame.fields:
        total = sum(len(unit.data) + unit.lost_bytes for unit in units)
        position = 0
        for unit in units:
            end = position + len(unit.data) + unit.lost_bytes
            if unit.cut is not None:
                bands |= _span((position + unit.cut) / total, end / total)
            position = end
    # A frame that is hit without a cut has lost whole slices from its start or its end.
    return bands or _span(0, 1 / (len(frame.fields[0]) + 1))


def _span(start: float, end: float) -> int:
    first = min(int(start * _BANDS), _BANDS - 1)
    return (1 << max(round(end * _BANDS), first + 1)) - (1 << first)
