"""The rhythm of a run of frames, and the places in it where a frame is missing."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from probe.video.frames.display_time import LATE


class Beat(NamedTuple):
    """A frame's place in the display order."""

    time: int
    epoch: int
    order: int
    disposable: bool
    """It could be lost without a later header showing it."""


class Hole(NamedTuple):
    """Room for so many frames between two neighbours."""

    before: Beat
    after: Beat
    frames: int

    @property
    def order_step(self) -> int | None:
        """None where the order count restarts in the hole."""
        same_epoch = self.before.epoch == self.after.epoch
        return self.after.order - self.before.order if same_epoch else None

    @property
    def times(self) -> list[int]:
        step = (self.after.time - self.before.time) / (self.frames + 1)
        return [self.before.time + round(step * index) for index in range(1, self.frames + 1)]


@dataclass(frozen=True, slots=True)
class Cadence:
    period: float
    """Ticks from one frame to the next; the mean, where fields are repeated."""
    order_step: int

    def adjoins(self, order_step: int | None) -> bool:
        """Whether two frames this far apart in order count leave no room for a third."""
        return order_step is not None and 0 < order_step < 2 * self.order_step

    def holes(self, beats: Sequence[Beat]) -> Iterator[Hole]:
        for before, after in pairwise(beats):
            periods = (after.time - before.time) / self.period
            if periods >= LATE:
                yield Hole(before, after, round(periods) - 1)


def learn_cadence(beats: Sequence[Beat], known: Cadence) -> Cadence:
    """From frames in display order, of which most may be missing."""
    steps = [
        (after.order - before.order, after.time - before.time)
        for before, after in pairwise(beats)
        if after.time > before.time
    ]
    orders = sorted(order for order, _ in steps if order > 0)
    order_step = orders[len(orders) // 4] if orders else known.order_step
    # Where every frame restarts the order count, only the times are left.
    ticks = sorted(tick for order, tick in steps if 0 < order < 2 * order_step or not orders)
    if not ticks:
        return known
    median = ticks[(len(ticks) - 1) // 2]
    usual = [tick for tick in ticks if 0.6 * median <= tick <= 1.6 * median]
    return Cadence(sum(usual) / len(usual), order_step)
