"""MOVIE's three indices, plain and weighted, from a moving window of frames."""

import math
from collections import deque
from collections.abc import Iterable, Mapping, Sequence

import av
import numpy as np

from probe.arrays import FloatArray
from probe.errors import ProbeError
from probe.lab.compare.alignment import Pair
from probe.lab.compare.clip import TimedFrame, levels
from probe.lab.compare.meters import Reading, mean_reading
from probe.lab.compare.movie.errors import Original, joint_index
from probe.lab.compare.movie.gabor import REACH
from probe.lab.compare.names import split_name
from probe.lab.compare.sharing import FrameMaps, Latest

FEWEST_FRAMES = 2 * REACH + 1
_STEP = 8


class MovieMeter:
    """Scores every eighth frame that has `REACH` others on each side, or fewer if `every` asks."""

    def __init__(
        self,
        names: Sequence[str],
        saliency: Mapping[str, FrameMaps],
        originals: Latest[Original],
        every: int,
    ) -> None:
        self._parts = {name: split_name(name) for name in names}
        self._saliency, self._originals = saliency, originals
        self._step = _STEP * math.ceil(every / _STEP)
        self._count = 0
        self._pairs: deque[Pair[TimedFrame]] = deque(maxlen=FEWEST_FRAMES)
        self._maps: deque[dict[str, FloatArray]] = deque(maxlen=FEWEST_FRAMES)
        weightings = {weighting for _, weighting in self._parts.values()}
        self._spatial: dict[str, dict[int, float]] = {weighting: {} for weighting in weightings}
        self._temporal: dict[str, dict[int, float]] = {weighting: {} for weighting in weightings}

    def add(self, pair: Pair[TimedFrame]) -> None:
        self._pairs.append(pair)
        self._maps.append({name: maps.at(pair.index) for name, maps in self._saliency.items()})
        self._count += 1
        if self._count >= FEWEST_FRAMES and (self._count - FEWEST_FRAMES) % self._step == 0:
            self._score_middle_frame()

    def readings(self) -> dict[str, Reading]:
        if self._count < FEWEST_FRAMES:
            raise ProbeError(
                f"{next(iter(self._parts))} needs at least {FEWEST_FRAMES} frames, and the clips "
                f"have {self._count} in common; use longer ones, or leave it out"
            )
        return {name: self._reading(*parts) for name, parts in self._parts.items()}

    def _score_middle_frame(self) -> None:
        index, maps = self._pairs[REACH].index, self._maps[REACH]
        original = self._originals.get(
            index, lambda: Original(_video(pair.reference.frame for pair in self._pairs))
        )
        errors = original.errors(_video(pair.shown for pair in self._pairs))
        for error, scores in zip(errors, (self._spatial, self._temporal), strict=True):
            for weighting, by_frame in scores.items():
                by_frame[index] = error.score(maps.get(weighting))

    def _reading(self, metric: str, weighting: str) -> Reading:
        spatial, temporal = (mean_reading(s[weighting]) for s in (self._spatial, self._temporal))
        by_frame = {i: joint_index(s, temporal.by_frame[i]) for i, s in spatial.by_frame.items()}
        joint = Reading(joint_index(spatial.value, temporal.value), by_frame)
        return {"movie": joint, "movie-s": spatial, "movie-t": temporal}[metric]


def _video(frames: Iterable[av.VideoFrame]) -> FloatArray:
    return np.stack([levels(frame) for frame in frames])
