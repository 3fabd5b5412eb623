"""One service's scores over time, in memory that does not grow with the time."""

from collections.abc import Callable
from dataclasses import dataclass

from probe.quality.pooling import Pool
from probe.quality.records import FrameScore
from probe.report.moments import WorstMoments
from probe.video.picture import FrameMaps

MAX_BINS = 1000
WINDOW_S = 1.0
_MOMENTS = 4


@dataclass(slots=True)
class Bin:
    start_s: float
    end_s: float
    low: float
    high: float
    total: float
    count: int = 1

    @property
    def mean(self) -> float:
        return self.total / self.count

    def absorb(self, later: "Bin") -> None:
        self.end_s = later.end_s
        self.low, self.high = min(self.low, later.low), max(self.high, later.high)
        self.total += later.total
        self.count += later.count


class Series:
    """A value over time. When the bins run out, neighbours merge and keep their extremes."""

    def __init__(self) -> None:
        self.bins: list[Bin] = []
        self.samples_per_bin = 1

    def add(self, start_s: float, end_s: float, value: float) -> None:
        sample = Bin(start_s, end_s, value, value, value)
        if self.bins and self.bins[-1].count < self.samples_per_bin:
            self.bins[-1].absorb(sample)
            return
        if len(self.bins) == MAX_BINS:
            for earlier, later in zip(self.bins[::2], self.bins[1::2], strict=True):
                earlier.absorb(later)
            self.bins = self.bins[::2]
            self.samples_per_bin *= 2
        self.bins.append(sample)


class History:
    """Time is display time from the first frame, so a jump of the timestamps leaves no hole."""

    def __init__(self, new_pool: Callable[[], Pool]) -> None:
        self.duration_s = 0.0
        self.mos, self.wmber, self.area = Series(), Series(), Series()
        self.lost, self.new_loss = Series(), Series()
        self.moments = WorstMoments(_MOMENTS)
        self._new_pool = new_pool
        self._pool = new_pool()
        self._window_start_s = 0.0
        self._losses = 0

    def add(self, score: FrameScore, maps: FrameMaps | None) -> None:
        start_s = self.duration_s
        end_s = self.duration_s = start_s + score.duration_s
        self.wmber.add(start_s, end_s, score.wmber)
        self.area.add(start_s, end_s, score.damaged_share)
        self.lost.add(start_s, end_s, score.lost)
        self.new_loss.add(start_s, end_s, score.losses > self._losses and not score.lost)
        self._losses = score.losses
        self.moments.offer(start_s, score, maps)
        self._pool.add(score)
        if end_s - self._window_start_s > WINDOW_S - score.duration_s / 2:
            self.close_window()

    def close_window(self) -> None:
        if (mos := self._pool.scores().mos) is not None:
            self.mos.add(self._window_start_s, self.duration_s, mos)
        self._pool, self._window_start_s = self._new_pool(), self.duration_s
