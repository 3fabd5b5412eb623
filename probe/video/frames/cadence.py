"""The usual spacing of frames, and the holes that it shows in a run of them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from probe.video.frames.coded import TICKS_PER_S, CodedFrame
from probe.video.frames.display_time import LATE

_HIGHEST_FRAME_RATE = 300
_STEPS_OF_A_NEW_RATE = 3


class Slot(NamedTuple):
    """A frame's place in the display order. Slots sort by time."""

    time: int
    epoch: int
    order: int
    disposable: bool
    """The frame could be lost without a later header showing it."""


def slot_of(frame: CodedFrame) -> Slot:
    header = frame.header
    return Slot(frame.time, frame.epoch, header.order, not header.reference or header.type == "B")


class Hole(NamedTuple):
    """Room for so many frames between two neighbours."""

    before: Slot
    after: Slot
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

    def count_runs_on(self, hole: Hole) -> bool:
        """Whether the order counts on either side leave no room for a frame between them."""
        return hole.order_step is not None and 0 < hole.order_step < 2 * self.order_step

    def holes(self, slots: Sequence[Slot]) -> Iterator[Hole]:
        for before, after in pairwise(slots):
            periods = (after.time - before.time) / self.period
            if periods >= LATE:
                yield Hole(before, after, round(periods) - 1)


def learn_cadence(slots: Sequence[Slot], known: Cadence) -> Cadence:
    """From frames in display order, of which most may be missing. `known` if they tell nothing."""
    steps = [
        (after.order - before.order, after.time - before.time)
        for before, after in pairwise(slots)
        if after.time > before.time
    ]
    # Loss only lengthens steps, so the lower quartile is safer than the median.
    orders = sorted(order for order, _ in steps if order > 0)
    order_step = orders[len(orders) // 4] if orders else known.order_step
    # Where every frame restarts the order count, only the times are left.
    ticks = [tick for order, tick in steps if 0 < order < 2 * order_step or not orders]
    if not ticks:
        return known
    usual = _like(sorted(ticks)[(len(ticks) - 1) // 2], ticks)
    latest = ticks[-_STEPS_OF_A_NEW_RATE:]
    if orders and len(latest) == _STEPS_OF_A_NEW_RATE and _is_new_rate(latest, usual):
        usual = latest
    period = sum(usual) / len(usual)
    return Cadence(period, order_step) if period * _HIGHEST_FRAME_RATE >= TICKS_PER_S else known


def _like(step: int, steps: Sequence[int]) -> list[int]:
    """Those that differ from `step` by no more than a repeated field explains."""
    return [each for each in steps if 0.6 * step <= each <= 1.6 * step]


def _is_new_rate(latest: Sequence[int], usual: Sequence[int]) -> bool:
    return len(_like(latest[-1], latest)) == len(latest) and not set(latest) & set(usual)
