"""How much CPU time the worker may have, and how soon. No I/O, no clock.

The budget holds for the daemon and its worker together, over any `WINDOW_S`. The daemon's own work
cannot wait, so the worker gets what that leaves: the *spare* time of a window. It may use it all at
once, and gets each part back when it is a window old.
"""

import math
from collections import deque
from typing import NamedTuple

WINDOW_S = 10.0
_OWN_MARGIN = 1.1
_RECENT_S = 3.0
_SAMPLE_STEP_S = 0.1
_RETURN_S = WINDOW_S + 1
"""Time that is due back is granted at the loop's next tick."""
_AVAILABILITY_MEMORY_S = 30.0
_LEAST_AVAILABILITY = 0.001


class _Sample(NamedTuple):
    time_s: float
    own_s: float
    worker_s: float


class Budget:
    """`share` is of one core, or None for no limit. CPU times are totals since any fixed moment."""

    def __init__(self, share: float | None, now_s: float, own_s: float) -> None:
        self._allowance_s = share * WINDOW_S if share else math.inf
        self.overrun_s = 0.0
        """By how much the worker may pass a grant."""
        self._latest = _Sample(now_s, own_s, 0)
        self._samples = deque([self._latest])
        self._availability = 1.0
        """The share of a core that is left for a process at idle priority."""

    def note(self, now_s: float, own_s: float, worker_s: float, *, was_free_to_run: bool) -> None:
        """`was_free_to_run`: the worker has had work and a grant ever since the last call."""
        before, self._latest = self._latest, _Sample(now_s, own_s, worker_s)
        if (step_s := now_s - before.time_s) > 0:
            # Without work nothing is learnt, and a box that was busy may have calmed down.
            got = min((worker_s - before.worker_s) / step_s, 1) if was_free_to_run else 1
            weight = 1 - math.exp(-step_s / _AVAILABILITY_MEMORY_S)
            self._availability += weight * (got - self._availability)
        samples = self._samples
        if now_s - samples[-1].time_s >= _SAMPLE_STEP_S:
            samples.append(self._latest)
        while len(samples) > 1 and samples[1].time_s <= now_s - WINDOW_S:
            samples.popleft()

    @property
    def spare_s(self) -> float:
        """In one window."""
        reserved_s = _OWN_MARGIN * self._own_in_a_window_s() + self.overrun_s
        return max(self._allowance_s - reserved_s, 0)

    @property
    def credit_s(self) -> float:
        """What the worker may use from now on, however fast."""
        return max(self.spare_s - (self._latest.worker_s - self._samples[0].worker_s), 0)

    def seconds_for(self, cpu_s: float) -> float:
        """How long it may take until the worker has had so much."""
        running_s = cpu_s / max(self._availability, _LEAST_AVAILABILITY)
        if (owed_s := cpu_s - self.credit_s) <= 0:
            return running_s
        if not self.spare_s:
            return math.inf
        return max(running_s, math.ceil(owed_s / self.spare_s) * _RETURN_S)

    def _own_in_a_window_s(self) -> float:
        """Before a whole window has passed, the rest is taken to be like the last seconds."""
        first, latest = self._samples[0], self._latest
        span_s, own_s = latest.time_s - first.time_s, latest.own_s - first.own_s
        if span_s >= WINDOW_S:
            return own_s * WINDOW_S / span_s
        recent = next((s for s in self._samples if s.time_s >= latest.time_s - _RECENT_S), latest)
        rate = (latest.own_s - recent.own_s) / _RECENT_S
        return own_s + rate * (WINDOW_S - span_s)
