"""Least squares in MOS, with a prior on each constant and an offset for each panel.

Constants are fitted as logarithms. That keeps them positive, and so the model monotone.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from probe.arrays import FloatArray
from probe.quality.coding import CodingModel
from tools.coding_model.samples import Sample

ASSUMED = {"jerky_fps": 8.0, "usual_kbps": 4000.0, "still_kbps": 200.0}
"""Not fitted. Nothing rated is below 24 frames a second, and VMAF does not see frame rate."""

PRIORS = {
    "half_lines": (400, 0.3),
    "blur_exponent": (2, 0.2),
    "magnification_exponent": (0.8, 0.4),
    "masking_exponent": (0.3, 0.4),
    "h264.half_kbps": (1200, 0.5),
    "h264.rate_exponent": (1.1, 0.2),
    "h264.half_step": (45, 0.3),
    "h264.step_exponent": (1.5, 0.2),
    "hevc.half_kbps": (700, 0.5),
    "hevc.rate_exponent": (1.1, 0.2),
    "hevc.half_step": (50, 0.3),
    "hevc.step_exponent": (1.5, 0.2),
    "mpeg2video.half_kbps": (3500, 0.5),
    "mpeg2video.rate_exponent": (1.5, 0.2),
    "mpeg2video.half_step": (35, 0.3),
    "mpeg2video.step_exponent": (1.5, 0.2),
}
"""Each constant's expected value, and the standard deviation of its logarithm."""

_OFFSET_SPREAD = 0.3
# A source's clips share a few contents and viewers, so their errors are far from independent.
# Whatever its size, it weighs as much as this many independent clips with this error in MOS.
_INDEPENDENT_CLIPS, _CLIP_ERROR = 50, 0.5


@dataclass(frozen=True, slots=True)
class Fit:
    model: CodingModel
    offsets: dict[str, float]


class Predictor:
    """Scores the same samples under many models. Clips share segments, so each is scored once."""

    def __init__(self, samples: Sequence[Sample]) -> None:
        parts = [(row, video) for row, each in enumerate(samples) for video in each.segments]
        self._videos = list(dict.fromkeys(video for _, video in parts))
        position = {video: index for index, video in enumerate(self._videos)}
        self._rows = np.array([row for row, _ in parts])
        self._positions = np.array([position[video] for _, video in parts])

    def scores(self, model: CodingModel) -> FloatArray:
        scores = np.array([model.mos(video) for video in self._videos])
        return np.bincount(self._rows, scores[self._positions]) / np.bincount(self._rows)


def fit(given: Sequence[Sample]) -> Fit:
    """A clip with a QP counts twice, at half weight: with it, and without."""
    samples = [*given, *(each.without_qp() for each in given if each.has_qp)]
    shares = [0.5 if each.has_qp else 1.0 for each in given] + [0.5] * (len(samples) - len(given))
    sizes = Counter(each.source for each in given)
    clips = _INDEPENDENT_CLIPS * np.array(shares) / [sizes[each.source] for each in samples]
    weights = np.sqrt(clips) / _CLIP_ERROR
    panels, panel_of = np.unique([each.panel for each in samples], return_inverse=True)
    expected = np.array([*(np.log(value) for value, _ in PRIORS.values()), *[0] * len(panels)])
    spreads = np.array(
        [*(spread for _, spread in PRIORS.values()), *[_OFFSET_SPREAD] * len(panels)]
    )
    predictor, mos = Predictor(samples), np.array([each.mos for each in samples])

    def residuals(values: FloatArray) -> FloatArray:
        logarithms, offsets = np.split(values, [len(PRIORS)])
        errors = predictor.scores(_model(np.exp(logarithms).tolist())) + offsets[panel_of] - mos
        return np.concatenate([errors * weights, (values - expected) / spreads])

    logarithms, offsets = np.split(least_squares(residuals, expected).x, [len(PRIORS)])
    return Fit(
        _model([float(f"{value:.3g}") for value in np.exp(logarithms)]),
        dict(zip(panels.tolist(), offsets.round(2).tolist(), strict=True)),
    )


def _model(values: Sequence[float]) -> CodingModel:
    constants: dict[str, Any] = {**ASSUMED, "codecs": {}}
    for path, value in zip(PRIORS, values, strict=True):
        codec, _, name = path.rpartition(".")
        (constants["codecs"].setdefault(codec, {}) if codec else constants)[name] = value
    return CodingModel.from_json(constants)
