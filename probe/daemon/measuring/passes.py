"""What one worker's decoders are in the middle of, and so which jobs a batch takes. No I/O.

What always holds: a ticket that went to the worker is closed by its result, or by `abandon`.
"""

import itertools
from dataclasses import dataclass, field

from probe.daemon.measuring.orders import AUDIT, Order, Reply
from probe.video.damage.deferral import Batch, Source, Ticket
from probe.video.damage.jobs import (
    AuditProgress,
    Decode,
    Job,
    Measured,
    Release,
    Start,
    Stop,
    Withheld,
)


@dataclass(slots=True)
class _Pass:
    key: int
    method: str = AUDIT
    stop: Stop | None = None
    """While it runs: the job that would end it."""
    tickets: dict[int, Ticket] = field(default_factory=dict)


class Passes:
    def __init__(self) -> None:
        self._passes: dict[Source, _Pass] = {}
        """Those that have decoders."""
        self._keys = itertools.count()

    def running_method(self, source: Source) -> str | None:
        """The method with which the source's next batch can go on where the last one ended."""
        known = self._passes.get(source)
        return known.method if known and known.stop else None

    def order_for(self, batch: Batch, method: str, *, is_reduced: bool) -> Order:
        """To go on with the batch's pass if it runs with that method, or else to start afresh."""
        goes_on = batch.stands_alone or method == self.running_method(batch.source)
        state = self._passes.setdefault(batch.source, _Pass(next(self._keys)))
        jobs: list[Job] = [*batch.frames]
        if not goes_on:
            assert batch.start is not None
            jobs = [*filter(None, [state.stop]), batch.start, *batch.afresh()]
        requested = {job.serial for job in jobs if isinstance(job, Decode) and job.request}
        for serial, ticket in batch.tickets.items():
            ticket.is_open, ticket.is_reduced = serial in requested, is_reduced
            if ticket.is_open:
                state.tickets[serial] = ticket
        state.method = method
        return self._order(batch, state, [*jobs, *batch.ending])

    def order_to_skip(self, batch: Batch) -> Order | None:
        """Its pass cannot go on, so the frames that are still in the decoders are fetched."""
        batch.give_up()
        if (state := self._passes.get(batch.source)) is None:
            return None
        releases = [job for job in batch.ending if isinstance(job, Release)]
        jobs: list[Job] = [*filter(None, [state.stop]), *releases]
        return self._order(batch, state, jobs) if jobs else None

    def note_reply(self, batch: Batch, order: Order, reply: Reply) -> None:
        tickets = self._passes[batch.source].tickets
        for result in reply.results:
            if isinstance(result, AuditProgress):
                is_hidden = result.found_damage
            elif isinstance(result, Withheld):
                is_hidden = False
                if ticket := tickets.get(result.serial) or batch.bystanders.get(result.serial):
                    ticket.is_withheld = True
            else:
                is_hidden = isinstance(result, Measured) and result.hidden_damage
                ticket = tickets.pop(result.serial)
                ticket.result, ticket.is_open = result, False
            if is_hidden:
                batch.source.note_hidden_damage()
        for ticket in batch.bystanders.values():
            ticket.is_open = False
        for sample in reply.qp_samples:
            batch.source.note_qp(sample)
        if batch.look:
            batch.look.sight, batch.look.is_open = reply.sight, False
        if batch.stands_alone or isinstance(order.jobs[-1], Release):
            del self._passes[batch.source]

    def abandon(self) -> None:
        """The worker has gone, with its decoders."""
        for state in self._passes.values():
            for ticket in state.tickets.values():
                ticket.is_open = False
        self._passes.clear()

    def _order(self, batch: Batch, state: _Pass, jobs: list[Job]) -> Order:
        for job in jobs:
            if isinstance(job, Decode):
                state.stop = Stop(job.pass_id, job.gop_lost_references)
            elif isinstance(job, Start | Stop):
                state.stop = None
        return Order(state.key, batch.source.codec.name, state.method, jobs)
