"""How much the picture changes in each second, as far as the sizes of its frames tell.

Size alone misleads: at a constant rate, an encoder spends its spare bits on an ever finer copy of a
still. So a frame is judged by its *complexity*, its bits times its quantiser's step, which depends
little on the rate. Only *anchors* count, the frames that are shown after all that were sent before.
The B frames between them are empty in any calm scene.
"""

from statistics import median_low
from typing import NamedTuple

from probe.video.frames.coded import TICKS_PER_S, CodedFrame
from probe.video.picture import MACROBLOCK
from probe.video.syntax.codec import Codec

_SECOND_S = 0.99
"""Under 1, so that rounding adds no frame."""
_UNIT_BYTES, _SKIPPED_MACROBLOCK_BYTES = 16, 1 / 128
"""About what a picture takes that says nothing."""
_FLAT_COMPLEXITY = 100.0
"""For each macroblock. An I picture of a programme has 200 to 5,000."""
_SUSPECT_LEAST, _SUSPECT_MEDIAN = 0.05, 0.4
"""The median may be high in a still, where most anchors go on refining a coarse I picture."""
_NO_CHANGE = 0.001
_STEADY_FACTOR, _NEW_PICTURE_FACTOR = 1.002, 2.0


class Second(NamedTuple):
    change: float
    """The median complexity of its predicted anchors, as a share of the last I picture's."""
    is_suspect: bool
    """An anchor hardly changed the picture, or the picture has next to no detail."""
    has_cut: bool
    """An I picture was much simpler than the one before, or much less so."""
    may_have_new_picture: bool
    """As in a slide show: a predicted one was large, or an I picture broke a run of equal ones."""


class ActivityMeter:
    def __init__(self, codec: Codec) -> None:
        self._step_of_qp = codec.step_of_qp
        self._anchor_time: int | None = None
        self._intra = 0.0
        """The complexity of the last I picture."""
        self._intra_is_steady = self._intra_has_moved = self._intra_has_jumped = False
        self._predicted: list[float] = []
        self._has_anchor = False
        self._open_s = 0.0

    def take(self, frame: CodedFrame, *, starts_sequence: bool) -> Second | None:
        """In coded order. A second that has no intact anchor goes on until it has one."""
        self._open_s += frame.period / TICKS_PER_S
        if starts_sequence or self._anchor_time is None or frame.time > self._anchor_time:
            self._anchor_time = frame.time
            if frame.qp is not None and not (frame.hit or frame.unfinished):
                self._note_anchor(frame, frame.qp)
        return self._close() if self._open_s >= _SECOND_S and self._has_anchor else None

    def _note_anchor(self, frame: CodedFrame, qp: float) -> None:
        geometry = frame.header.geometry
        macroblocks = geometry.width * geometry.height / MACROBLOCK**2
        empty = _UNIT_BYTES * sum(map(len, frame.fields)) + _SKIPPED_MACROBLOCK_BYTES * macroblocks
        complexity = 8 * max(frame.coded_bytes - empty, 0) * self._step_of_qp(qp) / macroblocks
        self._has_anchor = True
        if frame.header.type == "I":
            less, more = sorted((self._intra, complexity))
            self._intra_has_jumped |= more > _NEW_PICTURE_FACTOR * max(less, _FLAT_COMPLEXITY)
            was_steady, self._intra_is_steady = self._intra_is_steady, more <= _STEADY_FACTOR * less
            self._intra_has_moved |= was_steady and not self._intra_is_steady
            self._intra = complexity
        else:
            self._predicted.append(complexity)

    def _close(self) -> Second:
        # With nothing but I pictures, each has to say it all anew.
        predicted, whole = self._predicted or [self._intra], max(self._intra, _FLAT_COMPLEXITY)
        is_flat = max(self._intra, *predicted) < _FLAT_COMPLEXITY
        change = max(median_low(predicted) / whole, _NO_CHANGE)
        is_calm = min(predicted) / whole <= _SUSPECT_LEAST and change <= _SUSPECT_MEDIAN
        second = Second(
            change,
            is_flat or is_calm,
            self._intra_has_jumped,
            not is_flat and (self._intra_has_moved or _NEW_PICTURE_FACTOR * max(predicted) > whole),
        )
        self._predicted, self._open_s = [], 0.0
        self._has_anchor = self._intra_has_moved = self._intra_has_jumped = False
        return second
