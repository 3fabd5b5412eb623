"""Sees to it that a lost frame counts once, although three parties may report it.

`lost_frames` *finds* it by the timestamps. The clock shows it *absent* when the video returns, and
only what that adds is *owed*. A report may have *charged* it in advance, which is a *credit*
against both.
"""

import math

NEARBY_FRAMES = 8
"""A frame has the moment of the PCR before its PES packet, so a pause can show so much later."""
BUFFER_SWING_S = 1.5
"""By so much the time between two frames' packets can differ from that of their timestamps."""
_CREDIT_LIFE_FRAMES = 2 * NEARBY_FRAMES
"""Once so many have been shown after the charged time, none of its own is still to be reported."""


class Ledger:
    """Times are those of the multiplex's clock."""

    def __init__(self) -> None:
        self._found = self._frames_since_found = 0
        self._absent = 0
        self._owed, self._owed_before_s = 0, 0.0
        self._credit, self._charged_until_s = 0, -math.inf
        self._shown_since_charge = 0

    @property
    def has_just_found(self) -> bool:
        return self._found > 0

    # In coded order

    def note_found(self) -> None:
        self._found, self._frames_since_found = self._found + 1, 0

    def note_absent(self, frames: int, before_s: float) -> None:
        self._absent, self._owed_before_s = self._absent + frames, before_s

    def note_arrived(self) -> None:
        self._frames_since_found += 1
        if self._frames_since_found > NEARBY_FRAMES and not self._absent:
            self._found = 0

    def reconcile(self, period_s: float) -> None:
        """No more will be found of the frames that are absent."""
        if self._absent:
            more = self._absent - self._found
            if more > min(2 * self._found, BUFFER_SWING_S / period_s):
                self._owed += more
            self._absent = self._found = 0

    # In display order

    def charge(self, from_s: float, until_s: float, period_s: float) -> int:
        """The frames of that time which have not been charged yet."""
        from_s = max(from_s, self._charged_until_s)
        frames = max(round((until_s - from_s) / period_s), 0)
        self._charged_until_s = from_s + frames * period_s
        self._credit, self._shown_since_charge = self._credit + frames, 0
        return frames

    def take_owed(self, shown_s: float | None) -> int:
        """What is owed before a frame that came at that time, or else all of it."""
        owed = 0
        if self._owed and (shown_s is None or shown_s >= self._owed_before_s):
            owed, self._owed = self.less_credit(self._owed), 0
        if self._credit and shown_s is not None and shown_s > self._charged_until_s:
            self._shown_since_charge += 1
            if self._shown_since_charge > _CREDIT_LIFE_FRAMES:
                self._credit = 0
        return owed

    def less_credit(self, lost_frames: int) -> int:
        """Those of them that were not charged in advance."""
        used = min(lost_frames, self._credit)
        self._credit -= used
        return lost_frames - used
