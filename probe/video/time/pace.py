"""How a service's video has been coming, and so how long it may stay away before frames are due.

| The video | Frames are due once it has been away for |
| --- | --- |
| moved steadily | `_STEADY_LIMIT_S` |
| has lately held a picture, or announces a change | `PATIENT_LIMIT_S` |
| sent single pictures | `_SLOW_LIMIT_S`, or a minute while their spacing is unknown |
| is declared to have stills, and stopped at one | ever so long: none is due |

The limit is never under three times the longest recent spacing.
"""

import math
from typing import NamedTuple

from probe.transport.records import MAX_OUTAGE_S
from probe.video.frames.coded import TICKS_PER_S, CodedFrame

PAUSE_S = 0.7
"""Moving video has a timestamp at least so often (TR 101 290, 2.5)."""
_STEADY_LIMIT_S, PATIENT_LIMIT_S, _SLOW_LIMIT_S = 1.0, 5.0, 10.0
_SPACINGS_TO_WAIT = 3
_FRAMES_TO_MOVE = 3
_HOLD_MEMORY_S = 600.0


class _Hold(NamedTuple):
    """A pause that was no fault."""

    length_s: float = 0.0
    ended_s: float = -math.inf


class Pace:
    """Times are those of the multiplex's clock."""

    def __init__(self) -> None:
        self.has_stills = False
        """The PMT says so."""
        self.period_s = 0.04
        """The time of one frame."""
        self._run = 0
        """Frames since the last pause that no loss explains."""
        self._stutters = False
        """Frames were due in that pause. Unless stills follow, they go on being so."""
        self._hold = self._hold_before = _Hold()
        """The longest recent one; and the same without the latest, which may yet prove a loss."""
        self._entry_time: int | None = None
        self._gop_ticks = 0

        # Of the latest frame:
        self._is_intra = False
        self._came_s = 0.0

    @property
    def is_moving(self) -> bool:
        is_lone_picture = self._run == 1 and self._is_intra
        return self._run >= _FRAMES_TO_MOVE or (self._stutters and not is_lone_picture)

    @property
    def is_slow(self) -> bool:
        """Whether the latest pictures came singly, after a pause that was no fault."""
        return not self.is_moving and self._held_s > 0

    @property
    def may_pause(self) -> bool:
        return self._spacing_s > PAUSE_S

    def limit_s(self, *, change_is_announced: bool) -> float:
        if not self.is_moving:
            least_s = _SLOW_LIMIT_S
        elif self.may_pause or change_is_announced:
            least_s = PATIENT_LIMIT_S
        else:
            least_s = _STEADY_LIMIT_S
        return max(least_s, _SPACINGS_TO_WAIT * self._spacing_s)

    def skips_whole_gops(self, step_s: float) -> bool:
        """Whether a step of the timestamps leaves room for just so many frames."""
        gop_frames = round(self._gop_ticks / TICKS_PER_S / self.period_s)
        return gop_frames > 0 and (round(step_s / self.period_s) - 1) % gop_frames == 0

    def note_frame(self, frame: CodedFrame, came_s: float, *, starts_sequence: bool) -> None:
        if frame.header.is_entry_point:
            before = None if starts_sequence else self._entry_time
            self._gop_ticks = 0 if before is None else frame.time - before
            self._entry_time = frame.time
        self._run += 1
        self._is_intra, self._came_s = frame.header.type == "I", came_s

    def note_stop(self, *, frames_were_due: bool = False) -> None:
        """The video has stopped, and no loss explains that."""
        self._run, self._stutters = 0, frames_were_due

    def note_hold(self, length_s: float, ended_s: float) -> None:
        self._hold_before = self._hold
        if 2 * length_s > self._held_s:  # a much shorter one must not keep a long one alive
            self._hold = _Hold(max(length_s, self._held_s), ended_s)

    def retract_hold(self, ended_s: float) -> None:
        """Frames were lost before that time. If a hold ended then, it was none."""
        if ended_s == self._hold.ended_s:
            self._hold = self._hold_before

    @property
    def _held_s(self) -> float:
        length_s, ended_s = self._hold
        return length_s if self._came_s - ended_s < _HOLD_MEMORY_S else 0.0

    @property
    def _spacing_s(self) -> float:
        """The longest time between two frames that this video is known to need."""
        if self.has_stills and self._is_intra:
            return math.inf
        if not self.is_moving and not self._held_s:
            return MAX_OUTAGE_S / _SPACINGS_TO_WAIT
        return max(self._held_s, self.period_s)
