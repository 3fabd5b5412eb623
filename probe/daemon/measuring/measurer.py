"""Has damaged GOPs measured by a worker process, at the pace that the budget allows.

    pipeline --batch--> backlog --order--> worker --reply--> tickets --> the waiting reports

The pipeline has scored the frames by their estimate already, and left a ticket for each. The
`backlog` decides what is measured and how, `costs` and `budget` tell it how long that would take,
and `passes` turns a batch into jobs and a reply into results. This module starts the worker when
there is work, hands it one order at a time, watches it, and ends it when all is quiet.

What always holds:

- Every ticket is closed in the end, with a result or without.
- Nothing here waits for the worker. Whatever becomes of it costs only the order that it had.
"""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from probe.config.records import Config
from probe.daemon.clock import Clock
from probe.daemon.measuring.backlog import Backlog, Waiting
from probe.daemon.measuring.budget import WINDOW_S, Budget
from probe.daemon.measuring.costs import Speed, twins_bytes, work_s
from probe.daemon.measuring.orders import AUDIT, PARTIAL, TWINS, Greeting, Order, Reply
from probe.daemon.measuring.passes import Passes
from probe.daemon.measuring.process import Link, WorkerError
from probe.runtime.fault_log import FaultLog
from probe.saliency.model import find_model
from probe.settings import Settings
from probe.video.damage.deferral import Batch

_log = logging.getLogger(__name__)
_QUIET_S = 30.0
"""After a loss the worker stays so long, as the next may be near and a start costs as much."""
_FROZEN_S = 10.0
_OVERRUN_S = 2.0
"""Of CPU time beyond its grant: no picture takes so long, so it is stuck inside one."""
_RUNAWAY_FACTOR = 20
_LONGEST_CHORE_S = 300.0
"""For the worker's start, or an order that measures nothing. The budget may never allow it."""
_SPEED_TRUSTED_S = 900.0
"""Only a worker can correct a speed that was judged too low, and none would ever be started."""
_FAILURES_BEFORE_A_REST, _REST_S = 3, 60.0
_AUDIT_SHARE = 0.1
"""Of what the budget has to spare."""


@dataclass(frozen=True, slots=True)
class WorkerUse:
    """The CPU time since it was last asked for, and the memory now."""

    cpu_s: float = 0.0
    memory_bytes: int = 0


@dataclass(frozen=True, slots=True)
class _Task:
    """What the worker is doing. Without an `order`, it is starting."""

    expected_s: float
    began_cpu_s: float
    due_s: float
    batch: Batch | None = None
    order: Order | None = None
    work_s: float = 0.0


class Measurer:
    """Call `turn` at each turn of the loop."""

    def __init__(
        self, config: Config, clock: Clock, start_worker: Callable[[Settings], Link]
    ) -> None:
        self._settings, self._clock, self._start_worker = config.analysis, clock, start_worker
        self._best_method = PARTIAL if config.analysis.decode == "partial" else TWINS
        self._has_face_model = config.analysis.faces and bool(
            find_model(config.analysis.face_model)
        )
        limits = config.measuring
        self._memory_bytes = limits.memory_mb * 1e6
        self._backlog = Backlog(self._methods_for, limits.wait_s, limits.queue_mb * 1e6)
        self._budget = Budget(config.cpu_budget, clock.monotonic(), clock.cpu())
        self._speed, self._passes = Speed(), Passes()
        self._link: Link | None = None
        self._ended_link: Link | None = None
        self._task: _Task | None = None
        self._granted_s = self._link_cpu_s = 0.0
        """On the present worker's clock."""
        self._ended_cpu_s = self._reported_cpu_s = 0.0
        self._moved_s = self._audited_s = self._speed_known_s = clock.monotonic()
        self._quiet_from_s = self._resting_until_s = -math.inf
        self._failures = self._failures_in_a_row = 0
        self._faults = FaultLog(_log)
        self.can_decode = True
        self.faces_have_failed = False

    def take(self, batch: Batch) -> None:
        now_s = self._clock.monotonic()
        if not self._may_work(now_s) or (batch.is_audit and not self._may_audit(batch, now_s)):
            self._backlog.leave_out(batch)
        elif not self._backlog.offer(batch, now_s, self._seconds_for):
            self._doubt_speed(now_s)

    def turn(self) -> None:
        now_s = self._clock.monotonic()
        self._read_clocks(now_s)
        try:
            self._hear(now_s)
            self._check_health(now_s)
            while self._task is None and self._backlog:
                self._begin_next(now_s)
                self._hear(now_s)
        except WorkerError as error:
            self._note_failure(error, now_s)
        if self._link and self._task:
            self._grant(self._link)
        elif now_s >= self._quiet_from_s:
            self._end_worker()

    def hurry(self, due_s: float) -> None:
        """Do nothing that would end later."""
        self._backlog.shorten(due_s)
        if self._task and self._clock.monotonic() + self._seconds_for(0) > due_s:
            self._end_worker()

    def take_use(self) -> WorkerUse:
        cpu_s = self._ended_cpu_s + (self._link.cpu_s() if self._link else 0)
        memory_bytes = self._link.memory_bytes() if self._link else 0
        before_s, self._reported_cpu_s = self._reported_cpu_s, cpu_s
        return WorkerUse(cpu_s - before_s, memory_bytes)

    def take_failures(self) -> int:
        failures, self._failures = self._failures, 0
        return failures

    def close(self) -> None:
        self._end_worker()
        if self._ended_link:
            self._ended_link.await_end()

    # Time

    def _read_clocks(self, now_s: float) -> None:
        before_s, self._link_cpu_s = self._link_cpu_s, self._link.cpu_s() if self._link else 0.0
        is_free = self._task is not None and self._link_cpu_s < self._granted_s
        if not is_free or self._link_cpu_s > before_s:
            self._moved_s = now_s
        worker_s = self._ended_cpu_s + self._link_cpu_s
        self._budget.overrun_s = self._speed.longest_step_s
        self._budget.note(now_s, self._clock.cpu(), worker_s, was_free_to_run=is_free)

    def _grant(self, link: Link) -> None:
        """A grant that was overrun stays as it is, to show by how much."""
        if credit_s := self._budget.credit_s:
            self._granted_s = self._link_cpu_s + credit_s
        else:
            self._granted_s = min(self._granted_s, self._link_cpu_s)
        link.grant(self._granted_s)

    def _doubt_speed(self, now_s: float) -> None:
        if self._link is None and now_s - self._speed_known_s >= _SPEED_TRUSTED_S:
            self._speed, self._speed_known_s = Speed(), now_s

    def _seconds_for(self, work_s: float) -> float:
        cpu_s = self._speed.cpu_s(work_s)
        if self._link is None:
            cpu_s += self._speed.start_up_s
        elif task := self._task:
            cpu_s += max(task.expected_s - (self._link_cpu_s - task.began_cpu_s), 0)
        return self._budget.seconds_for(cpu_s)

    def _may_work(self, now_s: float) -> bool:
        return self.can_decode and now_s >= self._resting_until_s

    def _may_audit(self, batch: Batch, now_s: float) -> bool:
        saved_s = _AUDIT_SHARE * self._budget.spare_s * max(now_s - self._audited_s, 1) / WINDOW_S
        if saved_s < self._speed.start_up_s + self._speed.cpu_s(work_s(batch)[AUDIT]):
            return False
        self._audited_s = now_s
        return True

    # Orders

    def _methods_for(self, batch: Batch) -> tuple[str, ...]:
        fits = twins_bytes(batch, faces=self._has_face_model) <= self._memory_bytes
        return (TWINS, PARTIAL) if fits and self._best_method == TWINS else (PARTIAL,)

    def _begin_next(self, now_s: float) -> None:
        running = self._passes.running_method(self._backlog.first().batch.source)
        method = None
        if self._may_work(now_s):
            method = self._backlog.method_for_first(running, now_s, self._seconds_for)
        if method and self._link is None:
            # The method is chosen anew once the start has shown how fast this machine is.
            self._task = _Task(self._speed.start_up_s, 0, now_s + _LONGEST_CHORE_S)
            faces = self._settings.faces and not self.faces_have_failed
            self._link = self._start_worker(replace(self._settings, faces=faces))
        else:
            self._send(self._backlog.pop(), method, now_s)

    def _send(self, waiting: Waiting, method: str | None, now_s: float) -> None:
        batch, order = waiting.batch, None
        if method:
            order = self._passes.order_for(batch, method, is_reduced=method != self._best_method)
        if order := order or self._passes.order_to_skip(batch):
            assert self._link is not None
            work = waiting.work_s[method] if method else 0
            due_s = waiting.due_s if method else now_s + _LONGEST_CHORE_S
            expected_s = self._speed.cpu_s(work)
            self._task = _Task(expected_s, self._link.cpu_s(), due_s, batch, order, work)
            self._link.send(order)

    def _hear(self, now_s: float) -> None:
        message = self._link.receive() if self._link else None
        if isinstance(message, Greeting):
            self._task = None
            self._speed.note_start_up(message.start_up_s)
            if message.fault:
                _log.warning("%s, so damage is estimated from headers", message.fault)
                self.can_decode = False
                self._end_worker()
            elif self._backlog and not self._backlog.first().batch.stands_alone:
                # If the start has taken too long for this loss, it still serves the next.
                self._quiet_from_s = now_s + _QUIET_S
        elif isinstance(message, Reply):
            self._note_reply(message, now_s)

    def _note_reply(self, reply: Reply, now_s: float) -> None:
        task, self._task = self._task, None
        assert task and task.batch and task.order  # noqa: PT018
        self._passes.note_reply(task.batch, task.order, reply)
        self.faces_have_failed |= reply.lacks_faces
        if task.work_s:
            self._speed.note_batch(task.work_s, reply.cpu_s)
            self._failures_in_a_row = 0
            self._faults.recovered("the worker measures again")
            if not task.batch.stands_alone:
                self._quiet_from_s = now_s + _QUIET_S

    # Failures

    def _check_health(self, now_s: float) -> None:
        if (task := self._task) is None:
            return
        used_s = self._link_cpu_s - task.began_cpu_s
        if now_s - self._moved_s >= _FROZEN_S:
            raise WorkerError(f"has not run for {_FROZEN_S:.0f} s")
        is_overrunning = self._link_cpu_s > self._granted_s + _OVERRUN_S
        if is_overrunning or used_s > _RUNAWAY_FACTOR * task.expected_s + _FROZEN_S:
            raise WorkerError("is stuck in a loop")
        if now_s > task.due_s + WINDOW_S:
            if task.work_s:
                # Its report has gone out. The work would have taken at least this long.
                self._speed.note_batch(task.work_s, max(used_s, task.expected_s))
            self._end_worker()

    def _note_failure(self, error: WorkerError, now_s: float) -> None:
        self._faults.failed(f"the worker {error}, so a measurement gives way to its estimate")
        self._failures += 1
        self._failures_in_a_row += 1
        if self._failures_in_a_row >= _FAILURES_BEFORE_A_REST:
            self._resting_until_s = now_s + _REST_S
        self._end_worker()

    def _end_worker(self) -> None:
        link, task, self._link, self._task = self._link, self._task, None, None
        if task and task.batch:
            task.batch.give_up()
        self._passes.abandon()
        if link:
            self._ended_cpu_s += link.cpu_s()
            self._granted_s = self._link_cpu_s = 0.0
            link.end()
            self._ended_link, self._speed_known_s = link, self._clock.monotonic()
