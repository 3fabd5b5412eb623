"""The reference of a comparison: a video, or the STAQ features saved from one."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path
from typing import TypeVar

from tqdm import tqdm

from probe.arrays import FloatArray
from probe.errors import UsageError
from probe.lab.compare.clip import Clip, Outline, TimedFrame, open_clip
from probe.lab.compare.options import Options
from probe.lab.compare.sketches import Sketch, sketched
from probe.lab.compare.staq.features import (
    Features,
    extract_features,
    holds_features,
    load_features,
)
from probe.lab.compare.weighting import saliency_maps

Item = TypeVar("Item")


class Reference:
    """One may serve many comparisons, which then share its STAQ features."""

    def __init__(self, path: Path, options: Options) -> None:
        self.path, self.options = path, options
        self._clip = None if holds_features(path) else open_clip(path, options.pid)
        self.outline: Outline = (self._clip or self.features).outline
        self.pid = self._clip.pid if self._clip else options.pid

    @property
    def is_reduced(self) -> bool:
        return self._clip is None

    @property
    def clip(self) -> Clip:
        if self._clip is None:
            raise UsageError(
                f"{self.path} holds STAQ's features, which serve the staq metrics only; "
                "give the reference video for the others"
            )
        return self._clip

    @cached_property
    def features(self) -> Features:
        if self._clip is None:
            return load_features(self.path)
        frames = self._counted(self._clip.frames(), "reference")
        return extract_features(self.outline, frames, self.options.every)

    def moments(self) -> Iterator[TimedFrame | Sketch]:
        """Its frames, or their sketches if those are all that is left of them."""
        moments: Iterable[TimedFrame | Sketch]
        moments = self._clip.frames() if self._clip else self.features.sketches
        return self._counted(moments, "comparing")

    def sketches(self) -> Iterable[Sketch]:
        return sketched(self._clip.frames()) if self._clip else self.features.sketches

    def saliency(self, weighting: str) -> Iterable[FloatArray]:
        return saliency_maps(self.clip, weighting, self.options)

    def _counted(self, frames: Iterable[Item], job: str) -> Iterator[Item]:
        total = round((self.outline.duration_s or 0) / self.outline.period_s) or None
        hidden = self.options.hides_progress
        return iter(tqdm(frames, job, total, leave=False, unit="frame", disable=hidden))
