"""Chooses how much effort the analysis may spend. No I/O, no clock."""

import math
from collections import deque

from probe.settings import Effort

WINDOW_S = 10.0
_ROOM = 0.8
# FULL and REDUCED are left when the spent share of the allowance, or the backlog, reaches these.
_SPENT_LIMITS = (0.55, 0.85)
_BACKLOG_LIMITS_S = (2.0, 4.0)
_CALM_SPENT = 0.4
_CALM_BACKLOG_S = 1.0
_FIRST_HOLD_S = 10.0
_LONGEST_HOLD_S = 160.0
_LARGE_BATCH_BYTES, _SMALL_BATCH_BYTES = 1 << 20, 1 << 16
_RECENT_S = 2.0
_BUSY_SHARE = 0.1


class Governor:
    """Steps down at once, and up one rung at a time. A step up that fails doubles the next wait.

    `budget` is a share of one core over any `WINDOW_S`; with None, only the backlog counts.
    """

    def __init__(self, budget: float | None, now_s: float, cpu_s: float) -> None:
        self._allowance_s = budget * WINDOW_S if budget else math.inf
        self._samples = deque([(now_s, cpu_s)])
        self._rung = 0
        self._changed_s = now_s
        self._busy_share = min(budget or _BUSY_SHARE, _BUSY_SHARE)
        self._last_step_was_up = False
        self._hold_s = _FIRST_HOLD_S

    def batch_bytes(self, now_s: float, cpu_s: float) -> int:
        """Large batches cost least. Small ones keep the budget and the reports' times when busy."""
        then_cpu_s = next(
            (cpu for at_s, cpu in self._samples if at_s >= now_s - _RECENT_S), self._samples[-1][1]
        )
        busy = cpu_s - then_cpu_s > self._busy_share * _RECENT_S
        on_trial = self._last_step_was_up and now_s - self._changed_s < _RECENT_S
        return _SMALL_BATCH_BYTES if busy or on_trial else _LARGE_BATCH_BYTES

    def effort(self, now_s: float, cpu_s: float, backlog_s: float) -> Effort:
        """For the next batch, which is late by `backlog_s`."""
        spent = self._spent(now_s, cpu_s)
        needed = max(
            sum(spent >= limit for limit in _SPENT_LIMITS),
            sum(backlog_s >= limit for limit in _BACKLOG_LIMITS_S),
        )
        held_s = now_s - self._changed_s
        calm = spent < _CALM_SPENT and backlog_s < _CALM_BACKLOG_S
        if needed > self._rung:
            if held_s > _LONGEST_HOLD_S:
                self._hold_s = _FIRST_HOLD_S
            elif self._last_step_was_up:
                self._hold_s = min(2 * self._hold_s, _LONGEST_HOLD_S)
            self._rung, self._changed_s, self._last_step_was_up = needed, now_s, False
        elif self._rung and calm and held_s >= self._hold_s:
            self._rung, self._changed_s, self._last_step_was_up = self._rung - 1, now_s, True
        return Effort(self._rung)

    def has_room(self, cpu_s: float) -> bool:
        """Within a batch, whose cost cannot be known beforehand. The rest is for the estimate."""
        return cpu_s - self._samples[0][1] < _ROOM * self._allowance_s

    def _spent(self, now_s: float, cpu_s: float) -> float:
        """The share of the allowance that is gone if the next batch costs what the last did."""
        samples = self._samples
        last_batch_s = cpu_s - samples[-1][1]
        samples.append((now_s, cpu_s))
        while samples[1][0] <= now_s - WINDOW_S:
            samples.popleft()
        return (cpu_s - samples[0][1] + last_batch_s) / self._allowance_s
