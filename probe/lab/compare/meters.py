"""Meters take the pairs of frames in order, and then give a reading for each of their metrics."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from probe.arrays import FloatArray
from probe.errors import ProbeError
from probe.lab.compare import ewpsnr
from probe.lab.compare.alignment import Pair
from probe.lab.compare.clip import TimedFrame, levels, peak_level
from probe.lab.compare.fidelity import blocked, psnr_db
from probe.lab.compare.names import STAQ_OPINIONS, split_name
from probe.lab.compare.sharing import FrameMaps
from probe.lab.compare.staq.features import Features
from probe.lab.compare.staq.mapping import StaqMapping
from probe.lab.compare.staq.transitions import (
    Transition,
    TransitionFinder,
    matching_share,
    mended_score,
    standardised_score,
)
from probe.lab.compare.structure import SCALE_EXPONENTS, ms_ssim, similarity_scales
from probe.lab.compare.vmaf import VmafFilter
from probe.lab.gaze.fixations import Fixations
from probe.video.picture import grid_shape

SCALES_NEEDED = {"ssim": 1, "ms-ssim": len(SCALE_EXPONENTS)}
_STAQ_SCORES: dict[str, Callable[[Transition, Transition], float]] = {
    "staq": standardised_score,
    "staq-matching": lambda reference, test: matching_share(reference.vectors, test.vectors),
    "staq-mended": mended_score,
}


@dataclass(frozen=True, slots=True)
class Segment:
    """A stretch of a clip that is scored by itself."""

    start_s: float
    duration_s: float
    value: float
    terms: Mapping[str, float]


@dataclass(frozen=True, slots=True)
class Reading:
    value: float
    by_frame: Mapping[int, float]
    """By index in the reference, for the frames that were scored."""
    segments: Sequence[Segment] = ()
    """Where there are any, `value` is their mean."""


class Meter(Protocol):
    def add(self, pair: Pair[Any]) -> None: ...

    def readings(self) -> dict[str, Reading]: ...


class PictureMeter:
    """MSE, PSNR, SSIM and MS-SSIM, plain and weighted, from maps that they share."""

    def __init__(self, names: Sequence[str], saliency: Mapping[str, FrameMaps], step: int) -> None:
        self._parts = {name: split_name(name) for name in names}
        self._scales = max(SCALES_NEEDED.get(metric, 0) for metric, _ in self._parts.values())
        self._saliency, self._step = saliency, step
        self._values: dict[str, dict[int, float]] = {name: {} for name in names}

    def add(self, pair: Pair[TimedFrame]) -> None:
        if pair.index % self._step:
            return
        frame = pair.reference.frame
        x, y, peak = levels(frame), levels(pair.shown), peak_level(frame)
        error = blocked(np.square(x - y), grid_shape(frame.width, frame.height))
        flawless = not error.sums.any()
        scales = [] if flawless else similarity_scales(x, y, peak, self._scales)
        saliency = {weighting: maps.at(pair.index) for weighting, maps in self._saliency.items()}
        for name, (metric, weighting) in self._parts.items():
            weights = saliency.get(weighting)
            if metric == "mse":
                value = error.mean(weights)
            elif metric == "psnr":
                value = psnr_db(error.mean(weights), peak)
            elif flawless:
                value = 1.0
            else:
                value = (
                    scales[0].ssim.mean(weights) if metric == "ssim" else ms_ssim(scales, weights)
                )
            self._values[name][pair.index] = value

    def readings(self) -> dict[str, Reading]:
        return {name: mean_reading(values) for name, values in self._values.items()}


class VmafMeter:
    def __init__(self, vmaf: VmafFilter, step: int) -> None:
        self._vmaf, self._step = vmaf, step
        self._indices: list[int] = []

    def add(self, pair: Pair[TimedFrame]) -> None:
        if self._indices or pair.index % self._step == 0:
            self._vmaf.add(pair.reference.frame, pair.shown)
            self._indices.append(pair.index)

    def readings(self) -> dict[str, Reading]:
        scores = zip(self._indices[:: self._step], self._vmaf.finish(), strict=True)
        return {"vmaf": mean_reading(dict(scores))}


class EwpsnrMeter:
    def __init__(
        self, fixations: Fixations, fovea_deg: float, weights: FloatArray, step: int
    ) -> None:
        self._fixations, self._fovea_deg = fixations, fovea_deg
        self._weights, self._step = weights, step
        self._values: dict[int, float] = {}

    def add(self, pair: Pair[TimedFrame]) -> None:
        if pair.index % self._step:
            return
        frame = pair.reference.frame
        points = self._fixations.at(pair.reference.time_s, frame.width, frame.height)
        error = ewpsnr.ewmse(np.square(levels(frame) - levels(pair.shown)), points, self._fovea_deg)
        self._values[pair.index] = psnr_db(error, peak_level(frame))

    def readings(self) -> dict[str, Reading]:
        mean = mean_reading(self._values)
        values = np.array(list(self._values.values()))
        return {
            "ewpsnr": mean,
            "ewpsnr-weighted": Reading(
                ewpsnr.weighted_pooling(values, self._weights), self._values
            ),
            "ewpsnr-min": Reading(ewpsnr.minimum_pooling(values), self._values),
        }


class StaqMeter:
    """Reads nothing of the reference but its features."""

    def __init__(self, reference: Features, mappings: Mapping[str, StaqMapping]) -> None:
        self._reference, self._mappings = reference, mappings
        self._finder = TransitionFinder(reference.step)
        self._values: dict[str, dict[int, float]] = {name: {} for name in _STAQ_SCORES}

    def add(self, pair: Pair[Any]) -> None:
        if test := self._finder.add(pair.index, pair.shown):
            start = pair.index - 1
            for name, score in _STAQ_SCORES.items():
                self._values[name][start] = score(self._reference.transition(start), test)

    def readings(self) -> dict[str, Reading]:
        readings = {name: mean_reading(values) for name, values in self._values.items()}
        for name, mapping in self._mappings.items():
            score = readings[STAQ_OPINIONS[name]].value
            readings[name] = Reading(mapping.score(score, self._reference.motion_class), {})
        return readings


def mean_reading(by_frame: Mapping[int, float]) -> Reading:
    if not by_frame:
        raise ProbeError("the clips have too few frames in common; use longer ones, or --every 1")
    return Reading(float(np.mean(list(by_frame.values()))), by_frame)
