"""Estimates a frame's damage from headers and sizes alone, for the times when nothing is decoded.

A picture is cut into *bands* in scan order, and each has a *depth* from 0, intact, to 1, wrong.

- A gap spoils its slice from there on, and the slices that are missing after it. Slices are taken
  to be equal in area, and within one, bytes stand in for macroblocks.
- A P frame takes over the depths of its reference. They fade, the more the larger it is beside the
  last I frame, because its bytes go into intra blocks and corrections. A gradual refresh adds
  its share.
- A B frame takes over what both its references have, and a part of what only one has: the nearer
  that one, the more.
- Bands count as the default saliency counts them on average: more in the middle. Texture hides
  some of the damage, and a smaller picture has more texture in each macroblock.

`python -m tools.fit_estimate` fits the constants to the twins' scores. More loss never makes a band
shallower. A frame that no loss reaches has no bands, and costs no arithmetic.
"""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from probe.arrays import FloatArray
from probe.video.frames.coded import CodedFrame
from probe.video.syntax.codec import Codec
from probe.video.syntax.units import Unit


class Constants(NamedTuple):
    masking: float
    """How much of the depth texture hides in a picture of 720 x 576."""
    fading: float
    """A P frame as large as an I frame keeps exp(-fading) of the depth."""
    carry: float
    """A B frame keeps 1 - distance ** carry of the depth in one reference. The other is at 1."""


FITTED = Constants(masking=0.22, fading=0.04, carry=2.0)

_BANDS = 128
_MAX_REFERENCES = 16
_INTACT: FloatArray = np.zeros(_BANDS, np.float32)
_LOST: FloatArray = np.ones(_BANDS, np.float32)
_ONE_FIELD = 0.5
_DISTRUSTED_PIXELS, _CONCEALED_DEPTH = 50 * 16 * 16, 0.25
"""FFmpeg also conceals the 50 macroblocks of a slice before an error, which are mostly sound."""
_SD_PIXELS, _CIF_PIXELS = 720 * 576, 352 * 288
_CENTRE_DEVIATION = 0.17
_CENTRE = np.exp(-0.5 * np.square(np.linspace(-0.5, 0.5, _BANDS) / _CENTRE_DEVIATION))
_SALIENCY = (_CENTRE / _CENTRE.sum() + 1 / _BANDS) / 2


class Shares(NamedTuple):
    """Estimates of the `FrameScore` fields `damaged_share`, `salient_share` and `visible_share`."""

    damaged: float
    salient: float
    visible: float


class _Span(NamedTuple):
    """A spoilt part of a picture. Its bounds are shares of the picture."""

    start: float
    end: float
    depth: float = 1.0


class _Reference(NamedTuple):
    time: int
    depths: FloatArray


class Estimator:
    """Give it each frame of one sequence, in coded order."""

    def __init__(self, codec: Codec) -> None:
        self._codec = codec
        self._references: deque[_Reference] = deque(maxlen=_MAX_REFERENCES)
        self._intra_bytes = math.inf
        """The size of the last whole I frame."""
        self._swept_share = 0.0
        """What each P frame renews, if the stream refreshes its picture gradually."""
        self._follows_unusable = False
        self._if_gap_ran_on: _Reference | None = None
        """The reference just before, if its last gap proves to end in a later picture."""

    def note_intact(self, frame: CodedFrame) -> None:
        """No loss reaches this frame."""
        self._pass_on(frame, _INTACT)

    def note_lost(self, frame: CodedFrame) -> None:
        self._revise_last_reference(frame)
        self._pass_on(frame, _LOST)

    def estimate(self, frame: CodedFrame, *, inherits: bool) -> Shares:
        """Of a frame that is hit, or that `inherits` a loss from earlier ones."""
        self._revise_last_reference(frame)
        if frame.header.orphaned or frame.unusable:
            self._pass_on(frame, _LOST)
            return _shares(_LOST, frame)
        inherited = self._inherited(frame) if inherits and frame.header.type != "I" else _INTACT
        depths = self._with_gaps(inherited, frame) if frame.hit else inherited
        self._pass_on(frame, depths)
        if frame.hit and frame.header.reference and _last_unit_has_one_gap(frame):
            ended = self._with_gaps(inherited, _ending_in_gap(frame))
            self._if_gap_ran_on = _Reference(frame.time, ended)
        return _shares(depths, frame)

    def reference_distances(self, time: int) -> tuple[int | None, int | None]:
        """Ticks to the nearest earlier and later reference of the frame shown at `time`."""
        past, future = self._neighbours(time)
        return time - past.time if past else None, future.time - time if future else None

    def _pass_on(self, frame: CodedFrame, depths: FloatArray) -> None:
        header = frame.header
        if header.reference:
            self._references.append(_Reference(frame.time, depths))
        if header.type == "I" and not (frame.hit or frame.lost):
            self._intra_bytes = frame.size
        if header.recovery is not None:
            self._swept_share = 0 if header.type == "I" else 1 / (header.recovery + 1)
        self._follows_unusable = frame.unusable and not header.reference
        self._if_gap_ran_on = None

    def _revise_last_reference(self, frame: CodedFrame) -> None:
        if self._if_gap_ran_on and (frame.lost or frame.unusable or frame.missing_references):
            self._references[-1] = self._if_gap_ran_on

    def _inherited(self, frame: CodedFrame) -> FloatArray:
        if frame.missing_references and not any(r.depths is _LOST for r in self._references):
            return _LOST  # no lost frame was found that could be the missing reference
        past, future = self._neighbours(frame.time)
        before, after = past.depths if past else _INTACT, future.depths if future else _INTACT
        if past and future:
            depths = _between(before, after, (frame.time - past.time) / (future.time - past.time))
        else:
            # The size of a frame that is hit is not known.
            renewal = 0 if frame.hit else min(frame.size / self._intra_bytes, 1)
            depths = np.maximum(before, after) * math.exp(
                -FITTED.fading * renewal - self._swept_share
            )
        if self._follows_unusable and frame.header.reference and len(frame.fields) > 1:
            # FFmpeg takes the first field for the partner of the lone one before, and drops it.
            depths = np.maximum(depths, _ONE_FIELD)
        return depths

    def _neighbours(self, time: int) -> tuple[_Reference | None, _Reference | None]:
        past = future = None
        for each in self._references:
            if each.time < time and (past is None or each.time >= past.time):
                past = each
            elif each.time > time and (future is None or each.time <= future.time):
                future = each
        return past, future

    def _with_gaps(self, inherited: FloatArray, frame: CodedFrame) -> FloatArray:
        """A gap in either field spoils the frame: the wrong lines show through the right ones."""
        fields = [
            [unit for unit in units if unit.data[3] not in self._codec.leading_codes]
            for units in frame.fields
        ]
        spans = [span for slices in fields for span in self._spoilt_spans(slices, frame)]
        # A frame that is hit without a cut has lost whole slices, most likely its first.
        first_slices = _Span(0, frame.absent_share or 1 / (len(fields[0]) + 1))
        depths = inherited.copy()
        for start, end, depth in spans or [first_slices]:
            first = min(int(start * _BANDS), _BANDS - 1)
            bands = depths[first : max(round(end * _BANDS), first + 1)]
            np.maximum(bands, depth, out=bands)
        return depths

    def _spoilt_spans(self, slices: Sequence[Unit], frame: CodedFrame) -> Iterator[_Span]:
        cut = [(place, unit) for place, unit in enumerate(slices) if unit.cut is not None]
        if not cut:
            return
        absent = _absent_slices(slices, frame.absent_share)
        total, absent_at_gap = len(slices) + absent, absent / len(cut)
        for gaps_before, (place, unit) in enumerate(cut):
            slices_before = place + gaps_before * absent_at_gap
            certain = min(len(self._codec.certain_bytes(unit)), len(unit.before_gap()))
            gap = (slices_before + certain / (len(unit.data) + unit.lost_bytes)) / total
            yield _Span(gap, (slices_before + 1 + absent_at_gap) / total)
            if self._codec.conceals_cut_slices:
                distrusted = gap - _DISTRUSTED_PIXELS / _pixels(frame)
                yield _Span(max(distrusted, slices_before / total), gap, _CONCEALED_DEPTH)


def _pixels(frame: CodedFrame) -> int:
    return frame.header.geometry.width * frame.header.geometry.height


def _absent_slices(slices: Sequence[Unit], absent_share: float) -> float:
    """By the stream's usual count, or else by how many would fit into the gaps."""
    if absent_share:
        return len(slices) * absent_share / (1 - absent_share)
    if len(slices) == 1:
        return 0
    mean_bytes = sum(len(unit.data) for unit in slices) / len(slices)
    return sum(unit.lost_bytes for unit in slices) // mean_bytes


def _last_unit_has_one_gap(frame: CodedFrame) -> bool:
    units = frame.fields[-1]
    return bool(units) and units[-1].gaps == 1


def _ending_in_gap(frame: CodedFrame) -> CodedFrame:
    """As if half of its last gap, and all that came after that, were another picture's."""
    *earlier_fields, (*units, last) = frame.fields
    own = replace(last, data=last.data[: max(last.cut or 0, 4)], lost_bytes=last.lost_bytes // 2)
    return replace(frame, fields=[*earlier_fields, [*units, own]])


def _between(before: FloatArray, after: FloatArray, place: float) -> FloatArray:
    """For a frame at `place` from the earlier reference, at 0, to the later one, at 1."""
    both = np.minimum(before, after)
    from_before, from_after = (
        1 - math.pow(place, FITTED.carry),
        1 - math.pow(1 - place, FITTED.carry),
    )
    depths: FloatArray = both + (before - both) * from_before + (after - both) * from_after
    return depths


def visibility(pixels: int, masking: float) -> float:
    """What texture leaves of the depth. The fit says nothing of pictures as small as CIF."""
    return 1 - masking * math.sqrt(_SD_PIXELS / max(pixels, _CIF_PIXELS))


def _shares(depths: FloatArray, frame: CodedFrame) -> Shares:
    # A macroblock counts as damaged however faintly, so the area fades later than the depth.
    area = depths * (2 - depths)
    return Shares(
        float(area.sum()) / _BANDS,
        min(float(_SALIENCY @ area), 1),
        visibility(_pixels(frame), FITTED.masking) * float(_SALIENCY @ depths),
    )
