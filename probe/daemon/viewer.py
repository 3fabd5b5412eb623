"""What the viewer is doing, as the source tells it, and how long a change takes to show.

A retune and a step into standby both begin as a silence, and a new service begins without pictures.
For `SETTLING_S`, neither says anything of the quality. No I/O, no clock.
"""

import math
from enum import Enum, auto

SETTLING_S = 5.0


class Activity(Enum):
    WATCHING = auto()
    SEARCHING = auto()
    IDLE = auto()


class Viewer:
    """`can_leave`: the source will say if the viewer retunes or switches off."""

    def __init__(self, *, can_leave: bool) -> None:
        self.activity = Activity.WATCHING
        self._can_leave = can_leave
        self._changed_s = -math.inf

    @property
    def is_idle(self) -> bool:
        return self.activity is Activity.IDLE

    def change_to(self, activity: Activity, now_s: float) -> None:
        self.activity, self._changed_s = activity, now_s

    def has_just_changed(self, now_s: float) -> bool:
        return now_s - self._changed_s < SETTLING_S

    def may_explain(self, silence_s: float) -> bool:
        """Whether a silence of this length may yet turn out to be the viewer's own doing."""
        return self.is_idle or (self._can_leave and silence_s <= SETTLING_S)
