"""Which batches are measured, and by which method. No I/O, no clock.

A batch is *admitted* only if the cheapest method would finish it in time, behind all that wait
already. Under constant loss that takes one whenever room has come free: an even sample. When its
turn comes it is judged again, and gets the best method that all those waiting could have.

A batch that is left out keeps its place, without its frames, as its pass must be stopped there.
A run of them needs only one place.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from probe.daemon.measuring.costs import work_s
from probe.video.damage.deferral import Batch
from probe.video.damage.jobs import Release

_MARGIN = 1.25
_LUXURY_SHARE = 0.5
"""A better method, or a search for hidden damage, leaves half of the time and room free."""

SecondsFor = Callable[[float], float]
"""How long from now it takes to do so much work."""


@dataclass(slots=True)
class Waiting:
    batch: Batch
    due_s: float
    work_s: dict[str, float] = field(default_factory=dict)
    """By method. Empty if there is nothing to decode."""
    size: int = 0

    @property
    def least_work_s(self) -> float:
        return min(self.work_s.values(), default=0)


class Backlog:
    """`methods_for` gives those that a batch may have: the best first, and the cheapest last."""

    def __init__(
        self, methods_for: Callable[[Batch], Sequence[str]], wait_s: float, capacity_bytes: float
    ) -> None:
        self._methods_for, self._wait_s, self._capacity_bytes = methods_for, wait_s, capacity_bytes
        self._waiting: deque[Waiting] = deque()
        self._last_due_s = math.inf

    def __bool__(self) -> bool:
        return bool(self._waiting)

    def offer(self, batch: Batch, now_s: float, seconds_for: SecondsFor) -> bool:
        """False if its frames are left out."""
        if not batch.frames:
            self.leave_out(batch)
            return True
        # The report with its first frames may have been made a batch's length ago.
        new = Waiting(
            batch,
            min(now_s + self._wait_s - batch.duration_s, self._last_due_s),
            work_s(batch),
            sum(job.frame.size for job in batch.frames),
        )
        share = 1 if batch.has_known_loss or batch.look else _LUXURY_SHARE
        least_s = sum(each.least_work_s for each in (*self._waiting, new))
        is_in_time = seconds_for(_MARGIN * least_s) <= share * (new.due_s - now_s)
        has_room = self._size() + new.size <= share * self._capacity_bytes
        if is_in_time and has_room:
            self._waiting.append(new)
            return True
        self.leave_out(batch)
        return False

    def leave_out(self, batch: Batch) -> None:
        batch.give_up()
        if batch.stands_alone:
            return
        earlier = (each.batch for each in reversed(self._waiting))
        gap = next((each for each in earlier if each.source is batch.source), None)
        if gap is None or gap.frames:
            gap = Batch(batch.source)
            self._waiting.append(Waiting(gap, 0))
        if releases := [job for job in batch.ending if isinstance(job, Release)]:
            gap.ending = [*releases]

    def shorten(self, due_s: float) -> None:
        """All that is to be done must be done by then."""
        self._last_due_s = due_s
        for each in self._waiting:
            each.due_s = min(each.due_s, due_s)

    def first(self) -> Waiting:
        return self._waiting[0]

    def pop(self) -> Waiting:
        return self._waiting.popleft()

    def method_for_first(
        self, running: str | None, now_s: float, seconds_for: SecondsFor
    ) -> str | None:
        """None if it is to be left out. `running` is the method of its pass, if that can go on."""
        first = self._waiting[0]
        if not first.work_s:
            return None
        if first.batch.stands_alone:
            usable = [*first.work_s]
        elif first.batch.start:
            usable = [*self._methods_for(first.batch)]
        elif running:
            usable = [running]
        else:
            return None
        for method in usable[:-1]:
            if self._can_all_have(method, now_s, seconds_for):
                return method
        cheapest = usable[-1]
        return cheapest if now_s + seconds_for(first.work_s[cheapest]) <= first.due_s else None

    def _can_all_have(self, method: str, now_s: float, seconds_for: SecondsFor) -> bool:
        is_stopping = self._last_due_s < math.inf
        share = 1 if is_stopping else _LUXURY_SHARE
        total_s = 0.0
        for each in self._waiting:
            total_s += each.work_s.get(method, each.least_work_s)
            if each.work_s and seconds_for(_MARGIN * total_s) > share * (each.due_s - now_s):
                return False
        return self._size() - self._waiting[0].size <= share * self._capacity_bytes

    def _size(self) -> int:
        return sum(each.size for each in self._waiting)
