"""How much the picture changes in each second, as far as the sizes of its frames tell.

Size alone misleads: at a constant rate, an encoder spends its spare bits on an ever finer copy of a
still. So a frame is judged by its *complexity*, its bits times its quantiser's step, which depends
little on the rate. Only *anchors* count, the frames that are shown after all that were sent before.
The B frames between them are empty in any calm scene.
"""

from collections import deque
from collections.abc import Collection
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
_UNCHANGING, _NO_CHANGE = 0.03, 0.001
"""A calm scene's median seldom falls to the first."""
_QUIET_COMPLEXITY = 0.25
_CUT_FACTOR, _NEWS_FACTOR = 2, 4
_RECENT_SECONDS = 3
_SAME_SIZE_SHARE, _SAME_SIZE_BYTES = 0.002, 2


class Second(NamedTuple):
    is_suspect: bool
    """An anchor hardly changed the picture, or the picture has next to no detail."""
    is_unchanging: bool
    """Most anchors hardly did."""
    has_stopped: bool
    """The change fell steeply in this very second."""
    has_cut: bool
    """An I picture was much simpler than the one before, or much less so."""
    has_stirred: bool
    """An anchor was far larger than those before, or an I picture was unlike the last ones."""


class ActivityMeter:
    def __init__(self, codec: Codec) -> None:
        self._step_of_qp = codec.step_of_qp
        self._anchor_time: int | None = None
        self._changes: deque[float] = deque(maxlen=_RECENT_SECONDS)
        """Each second's median anchor, as a share of the last I picture's complexity."""
        self._peaks: deque[float] = deque(maxlen=_RECENT_SECONDS)
        """Each second's highest complexity of a predicted anchor."""

        # Of the last I picture:
        self._intra, self._intra_bytes = 0.0, 0
        self._intra_is_repeat = False

        # Of the open second:
        self._open_s = 0.0
        self._predicted: list[float] = []
        self._has_anchor = self._has_cut = self._intra_has_changed = False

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
            self._note_intra(complexity, frame.coded_bytes)
        else:
            self._predicted.append(complexity)

    def _note_intra(self, complexity: float, size: int) -> None:
        less, more = sorted((self._intra, complexity))
        self._has_cut |= more > _CUT_FACTOR * max(less, _FLAT_COMPLEXITY)
        is_repeat = abs(size - self._intra_bytes) <= _SAME_SIZE_BYTES + _SAME_SIZE_SHARE * size
        self._intra_has_changed |= self._intra_is_repeat and not is_repeat
        self._intra_has_changed |= more > _CUT_FACTOR * max(less, _QUIET_COMPLEXITY)
        self._intra, self._intra_bytes, self._intra_is_repeat = complexity, size, is_repeat

    def _close(self) -> Second:
        # Where there are only I pictures, each says it all anew, unless they are all the same.
        are_all_repeats = self._intra_is_repeat and not self._intra_has_changed
        predicted = self._predicted or [0 if are_all_repeats else self._intra]
        whole, peak = max(self._intra, _FLAT_COMPLEXITY), max(*predicted, _QUIET_COMPLEXITY)
        change = max(_median(predicted) / whole, _NO_CHANGE)
        is_calm = min(predicted) / whole <= _SUSPECT_LEAST and change <= _SUSPECT_MEDIAN
        has_spike = peak > _NEWS_FACTOR * max(self._peaks, default=peak)
        second = Second(
            is_suspect=is_calm or max(self._intra, peak) < _FLAT_COMPLEXITY,
            is_unchanging=change <= _UNCHANGING,
            has_stopped=self._is_steep_fall(change),
            has_cut=self._has_cut,
            has_stirred=has_spike or self._intra_has_changed,
        )
        self._changes.append(change)
        self._peaks.append(peak)
        self._predicted, self._open_s = [], 0.0
        self._has_anchor = self._has_cut = self._intra_has_changed = False
        return second

    def _is_steep_fall(self, change: float) -> bool:
        changes = self._changes
        has_fallen = bool(changes) and 2 * change < changes[-1]
        return has_fallen and _NEWS_FACTOR * change < _median(changes)


def _median(values: Collection[float]) -> float:
    """The lower one. The `statistics` module would bring a receiver `decimal` and `random`."""
    return sorted(values)[(len(values) - 1) // 2]
