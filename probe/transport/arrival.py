"""What arrival times say about a live stream's own clock. They are passed in; it reads no clock.

Arrival is a poor clock, since input comes in bursts, but it cannot be spliced. So it is asked only
what the stream cannot tell:

- Did time pass at a jump? Only as much as the stream has fallen *behind* its usual arrival.
- How long was the input away, if the stream returns on another time base? For the last *pause*.
- Is a silence covered? Input that came in a burst leaves a player a *reserve* to play from.
- Did the stream *stall*: stop, go on from the same place, and stay late?

Input that comes faster than it would be played says nothing of time, and counts as a recording.
"""

import math

PAUSE_S = 1.5
"""A longer time without input is a pause. Input may come in batches of a second."""
_CATCH_UP_S = 1.0
"""How long input must have flowed again before it counts as staying late."""
_LEAST_STALL_S = 1.0
_MOST_RESERVE_S = 10.0
_DRIFT = 0.02
"""The share of each second by which the usual lag may grow, so that a slow sender is no stall."""
_AHEAD_S, _MOST_AHEAD_S, _AHEAD_DECAY = 2.0, 10.0, 0.5
"""A stream that has lately gained `_AHEAD_S` on its arrival is not paced."""


class Arrival:
    """Call `begin` and `end` around each piece of input. A `stream_s` is the stream's own time."""

    def __init__(self) -> None:
        self.step_s = 0.0
        """From the last piece of input to this one."""
        self.flowing_s = 0.0
        """Since the last pause."""
        self._now_s: float | None = None
        self._usual_lag_s: float | None = None
        self._ahead_s = self._reserve_s = 0.0
        self._pause_s = 0.0
        """The last pause, until the stream has made up for it."""

    def begin(self, now_s: float | None) -> None:
        known = now_s is not None and self._now_s is not None
        self.step_s = self._silent_s(now_s)
        self._reserve_s = max(self._reserve_s - self.step_s * (1 + _DRIFT), 0)
        self._now_s = now_s
        if not known:
            self._usual_lag_s = None
        elif self.step_s > PAUSE_S:
            self._pause_s, self.flowing_s = self._pause_s + self.step_s, 0.0
        else:
            self.flowing_s += self.step_s

    def end(self, stream_s: float, content_s: float) -> float:
        """The length of a stall that is now certain, or 0. The stream's time must take it in.

        `content_s` is how long this piece takes to play.
        """
        if self._now_s is None:
            return 0.0
        self._reserve_s = min(self._reserve_s + content_s, _MOST_RESERVE_S)
        lag_s, step_s = self._now_s - stream_s, self.step_s
        usual_s = lag_s if self._usual_lag_s is None else self._usual_lag_s
        ahead_s = max(self._ahead_s - _AHEAD_DECAY * step_s, 0) + max(usual_s - lag_s, 0)
        self._ahead_s = min(ahead_s, _MOST_AHEAD_S)
        stall_s = min(lag_s - usual_s, self._pause_s)
        if stall_s < _LEAST_STALL_S:
            self._pause_s = stall_s = 0.0
        elif self.flowing_s >= _CATCH_UP_S:
            self._pause_s = 0.0
        else:
            stall_s = 0.0
        self._usual_lag_s = min(usual_s + _DRIFT * min(step_s, 1), lag_s - stall_s)
        return stall_s

    @property
    def reserve_s(self) -> float:
        """How much was left to play when the last piece had come."""
        return self._reserve_s

    def starved_s(self, now_s: float | None) -> float:
        """For how long no input has come. 0 while a reserve from a burst may still last."""
        silent_s = self._silent_s(now_s)
        is_covered = self._reserve_s > PAUSE_S and silent_s < self._reserve_s + PAUSE_S
        return 0.0 if is_covered else silent_s

    def behind_s(self, stream_s: float) -> float:
        """The most time that can have passed and is not in `stream_s`. Infinite if unknown."""
        if self._now_s is None or self._usual_lag_s is None:
            return math.inf
        behind_s = self._now_s - stream_s - self._usual_lag_s
        return math.inf if self._ahead_s - min(behind_s, 0) > _AHEAD_S else max(behind_s, 0)

    def _silent_s(self, now_s: float | None) -> float:
        return 0.0 if now_s is None or self._now_s is None else max(now_s - self._now_s, 0)
