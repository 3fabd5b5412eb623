"""Least squares in MOS, with a prior on each constant and an offset for each panel.

Constants are fitted as logarithms. That keeps them positive, and so the model monotone.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields

import numpy as np
from scipy.optimize import least_squares

from probe.arrays import FloatArray
from probe.quality.coding import CODECS, CodecConstants, CodingModel, Video
from tools.coding_model.samples import ENCODES, SHEETS, Sample

ASSUMED = {"jerky_fps": 8.0, "usual_kbps": 4000.0, "still_kbps": 200.0}
"""Not fitted. Nothing rated is below 24 frames a second, and VMAF does not see frame rate."""

PRIORS = {
    # A flawless 360p picture scores about 3 on a television, and 720p a little over 4.
    # VMAF of soft sources, and Waterloo's viewers, are kinder to small pictures.
    "half_lines": (340, 0.07),
    "blur_exponent": (2, 0.1),
    "magnification_exponent": (1, 0.3),
    "masking_exponent": (0.3, 0.2),
    "half_kbps": (1100, 0.4),
    "rate_exponent": (1, 0.1),
    "half_step": (60, 0.2),
    "step_exponent": (1.4, 0.1),
    # Multiples of H.264's constants. A generation of codecs saves about half of the rate.
    # A laboratory tries one encoder of each, so its own ratio is allowed little say.
    "hevc.half_kbps": (0.6, 0.07),
    "hevc.half_step": (1.2, 0.15),
    "mpeg2video.half_kbps": (2.2, 0.07),
    "mpeg2video.half_step": (0.8, 0.4),
}
"""Each constant's expected value, and the standard deviation of its logarithm."""

_OFFSET_SPREAD = 0.3
# A source's clips share a few contents and viewers, so their errors are far from independent.
# Whatever its size, it weighs as much as so many independent clips with this error in MOS.
# The encodes weigh more, as they alone vary the QP of one content at one size.
_INDEPENDENT_CLIPS = dict.fromkeys(SHEETS, 50) | {ENCODES: 100}
_CLIP_ERROR = 0.5


@dataclass(frozen=True, slots=True)
class Fit:
    model: CodingModel
    offsets: dict[str, float]


class Predictor:
    """Scores the same samples under many models. Clips share segments, so each is scored once."""

    def __init__(self, samples: Sequence[Sample]) -> None:
        cases = [(video, each.reference_lines) for each in samples for video in each.segments]
        self._distinct = {case: index for index, case in enumerate(dict.fromkeys(cases))}
        self._positions = np.array([self._distinct[case] for case in cases])
        self._rows = np.repeat(range(len(samples)), [len(each.segments) for each in samples])

    def scores(self, model: CodingModel) -> FloatArray:
        scores = np.array([_score(model, *case) for case in self._distinct])
        return np.bincount(self._rows, scores[self._positions]) / np.bincount(self._rows)


def _score(model: CodingModel, video: Video, reference_lines: float) -> float:
    """VMAF sees only the blur that its reference does not have."""
    blur = model.blur(video.lines) - model.blur(reference_lines)
    return model.mos_of(video.fps, blur, model.artefacts(video))


def fit(given: Sequence[Sample]) -> Fit:
    samples, weights = zip(*_weighted(given), strict=True)
    predictor, mos = Predictor(samples), np.array([each.mos for each in samples])
    panels, panel_of = np.unique([each.panel for each in samples], return_inverse=True)
    priors = [(math.log(value), spread) for value, spread in PRIORS.values()]
    expected, spreads = np.transpose(priors + [(0, _OFFSET_SPREAD)] * len(panels))

    def residuals(values: FloatArray) -> FloatArray:
        logarithms, offsets = np.split(values, [len(PRIORS)])
        errors = predictor.scores(_model(logarithms)) + offsets[panel_of] - mos
        return np.concatenate([errors * weights, (values - expected) / spreads])

    logarithms, offsets = np.split(least_squares(residuals, expected).x, [len(PRIORS)])
    return Fit(
        _model(logarithms, digits=3),
        dict(zip(panels.tolist(), offsets.round(2).tolist(), strict=True)),
    )


def _weighted(samples: Sequence[Sample]) -> Iterator[tuple[Sample, float]]:
    """A clip with a QP shares its weight with a copy that has none."""
    sizes = Counter(each.source for each in samples)
    for sample in samples:
        copies = (sample, sample.without_qp()) if sample.has_qp else (sample,)
        clips = _INDEPENDENT_CLIPS[sample.source] / sizes[sample.source] / len(copies)
        for copy in copies:
            yield copy, math.sqrt(clips) / _CLIP_ERROR


def _model(logarithms: FloatArray, digits: int = 17) -> CodingModel:
    values = dict(zip(PRIORS, np.exp(logarithms), strict=True))

    def constant(name: str, codec: str = "") -> float:
        return float(f"{values[name] * values.get(f'{codec}.{name}', 1):.{digits}g}")

    per_codec = [field.name for field in fields(CodecConstants)]
    return CodingModel(
        **ASSUMED,
        **{name: constant(name) for name in PRIORS if not name.endswith(tuple(per_codec))},
        codecs={
            codec: CodecConstants(*(constant(name, codec) for name in per_codec))
            for codec in CODECS
        },
    )
