"""A batch of packets after the continuity check, looked up by PID."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from probe.transport.packets import UNIT_START, Packets

Rows = NDArray[np.intp]
Headers = NDArray[np.uint32]


@dataclass(frozen=True, slots=True)
class Loss:
    """Packets of one PID are missing just before `row`."""

    row: int
    packets: int
    before_start: int | None = None
    """How many of them precede a flagged packet that began a PES, if one did."""
    corrupt: bytes = b""
    """The payloads of those that arrived with the error flag, up to one that began a PES."""


@dataclass(frozen=True, slots=True)
class Batch:
    """The sound packets, without duplicates, that carry a payload or a discontinuity flag."""

    packets: Packets
    order: Rows
    """Their rows, sorted by PID and then by arrival."""
    headers: Headers
    """In the same order."""
    spans: dict[int, tuple[int, int]]
    """Each PID's part of `order`."""
    losses: dict[int, list[Loss]]
    splices: dict[int, list[int]]
    """Each PID's rows with the discontinuity flag."""
    pcr_rows: Rows
    surplus_copies: Sequence[int] = ()
    """The PID of each packet that came for a third time."""


@dataclass(frozen=True, slots=True)
class Segment:
    """Rows `start` to `stop` of a batch, throughout which the same tables hold."""

    batch: Batch
    start: int
    stop: int

    def select(self, pid: int) -> tuple[Rows, Headers]:
        batch = self.batch
        low, high = batch.spans.get(pid, (0, 0))
        if self.start or self.stop < batch.packets.count:
            low, high = low + batch.order[low:high].searchsorted((self.start, self.stop))
        return batch.order[low:high], batch.headers[low:high]

    def unit_starts(self, pid: int) -> list[int]:
        rows, headers = self.select(pid)
        starts: list[int] = rows[(headers & UNIT_START).nonzero()].tolist()
        return starts

    def losses(self, pid: int) -> list[Loss]:
        losses = self.batch.losses.get(pid, ())
        return [loss for loss in losses if self.start <= loss.row < self.stop]

    def loss_rows(self) -> list[int]:
        """Of all PIDs, in order."""
        return sorted(loss.row for pid in self.batch.losses for loss in self.losses(pid))

    def splices(self, pid: int) -> list[int]:
        return [row for row in self.batch.splices.get(pid, ()) if self.start <= row < self.stop]
