"""From the scores of frames to the scores of a period, in memory that does not grow with it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from probe.errors import UsageError
from probe.quality.mos_table import MEASURES, POOLING_NAMES, MosInput, MosTable
from probe.quality.records import FrameScore, Scores

__all__ = ["POOLING_NAMES", "ImpairmentPool", "Pool"]

_MOMENT_S = 1.0
_WORST_SHARE = 0.2
_MEMORY_S = 5.0
_LEVELS_PER_OCTAVE = 64
_SHORTEST_FRAME_S = 1e-3


class Pool:
    """One service's period. Pooling shapes only the MOS; the other scores are plain means."""

    def __init__(self, table: MosTable, pooling: str | None = None) -> None:
        if pooling is not None and pooling not in POOLING_NAMES:
            raise UsageError(f"unknown pooling '{pooling}'; use one of {', '.join(POOLING_NAMES)}")
        self._table = table
        self._impairment = ImpairmentPool(
            replace(table.input, pooling=pooling or table.input.pooling)
        )
        self._frames = self._damaged_frames = self._lost_frames = 0
        self._damaged_share = self._wmber_loss = self._normalised_loss = 0.0
        self._estimated_frames = self._measured_frames = 0

    def add(self, frame: FrameScore) -> None:
        self._frames += 1
        self._estimated_frames += frame.estimated
        self._impairment.add(frame)
        if frame.damaged_share or frame.lost:
            self._damaged_frames += 1
            self._lost_frames += frame.lost
            self._measured_frames += not (frame.lost or frame.estimated)
            self._damaged_share += frame.damaged_share
            self._wmber_loss += 1 - frame.wmber
            self._normalised_loss += 1 - frame.wmber_normalised

    def scores(self) -> Scores:
        if not self._frames:
            return Scores()
        impairment = self._impairment.value()
        mos, uncertainty = self._table.look_up(impairment)
        measured, estimated = self._measured_frames, self._estimated_frames
        return Scores(
            frames=self._frames,
            damaged_frames=self._damaged_frames,
            lost_frames=self._lost_frames,
            damaged_share=self._damaged_share / self._frames,
            wmber=1 - self._wmber_loss / self._frames,
            wmber_normalised=1 - self._normalised_loss / self._frames,
            mos=mos,
            mos_uncertainty=uncertainty,
            method="estimated" if estimated else "measured",
            impairment=impairment,
            measured_share=measured / (measured + estimated) if estimated else 1.0,
            intact_mos=self._table.look_up(0)[0],
        )


class ImpairmentPool:
    """The input of a MOS table for one period: 0 when it is clean, and more the worse it is."""

    def __init__(self, recipe: MosInput) -> None:
        self._recipe = recipe
        self._measure = MEASURES[recipe.measure]
        self._moments = _Moments()
        self._open_sum = self._open_s = 0.0

    def add(self, frame: FrameScore) -> None:
        duration_s = frame.duration_s if frame.duration_s > 0 else _SHORTEST_FRAME_S
        self._open_s += duration_s
        if frame.damaged_share or frame.lost:
            depth = max(frame.losses, 1) ** self._recipe.loss_exponent
            self._open_sum += max(self._measure(frame), 0) * depth * duration_s
        if self._open_s > _MOMENT_S - duration_s / 2:
            self._moments.add(self._open_sum / self._open_s, self._open_s)
            self._open_sum = self._open_s = 0.0

    def value(self) -> float:
        moments = replace(self._moments, seconds_at=self._moments.seconds_at.copy())
        if self._open_s:
            moments.add(self._open_sum / self._open_s, self._open_s)
        return _POOLINGS[self._recipe.pooling](moments) if moments.seconds else 0.0


@dataclass(slots=True)
class _Moments:
    """What the poolings need to know of the mean impairment in each second."""

    seconds: float = 0.0
    total: float = 0.0
    peak: float = 0.0
    recent_total: float = 0.0
    recent_weight: float = 0.0
    seconds_at: dict[int, float] = field(default_factory=dict)
    """A histogram on a logarithmic scale, without the clean moments."""

    def add(self, impairment: float, duration_s: float) -> None:
        self.seconds += duration_s
        self.total += impairment * duration_s
        # A short last moment counts as part of a whole one, unless the period has no whole one.
        self.peak = max(self.peak, impairment * min(duration_s / min(_MOMENT_S, self.seconds), 1))
        kept = math.exp(-duration_s / _MEMORY_S)
        self.recent_total = self.recent_total * kept + impairment * (1 - kept)
        self.recent_weight = self.recent_weight * kept + (1 - kept)
        if impairment > 0:
            level = round(math.log2(impairment) * _LEVELS_PER_OCTAVE)
            self.seconds_at[level] = self.seconds_at.get(level, 0) + duration_s

    def worst_share(self) -> float:
        """The mean impairment below a low percentile of quality."""
        wanted_s = remaining_s = _WORST_SHARE * self.seconds
        total = 0.0
        for level in sorted(self.seconds_at, reverse=True):
            taken_s = min(self.seconds_at[level], remaining_s)
            total += 2 ** (level / _LEVELS_PER_OCTAVE) * taken_s
            remaining_s -= taken_s
        return total / wanted_s


_POOLINGS: dict[str, Callable[[_Moments], float]] = {
    "mean": lambda moments: moments.total / moments.seconds,
    "worst": lambda moments: moments.peak,
    "percentile": _Moments.worst_share,
    "recency": lambda moments: moments.recent_total / moments.recent_weight,
}
