"""Eye-tracking-weighted PSNR and its pooling. Equation numbers are Zadtootaghaj et al.'s."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from probe.arrays import FloatArray
from probe.errors import ProbeError
from probe.lab.compare.fitted import finite_array, read_fitted, write_fitted
from probe.lab.gaze.fixations import wooding_map
from probe.lab.mos.agreement import agreement

FORMAT = "wmber-probe-pooling-weights"
VERSION = 1
RISING_WEIGHTS = np.array([1.0, 2.0])
"""For want of fitted weights: the paper found that the end of a clip counts more."""


def ewmse(squared_error: FloatArray, points: FloatArray, fovea_deg: float) -> float:
    """Eq. 1, with eq. 3 summed over the fixations. With none it is the plain MSE."""
    height, width = squared_error.shape
    weights = wooding_map(points, width, height, cell=1, deviation_deg=fovea_deg)
    total = float(weights.sum())
    return float((weights * squared_error).sum()) / total if total else float(squared_error.mean())


def minimum_pooling(values: FloatArray) -> float:
    """Eq. 4."""
    return float(values.min())


def weighted_pooling(values: FloatArray, weights: FloatArray) -> float:
    """Eq. 5, with the weights stretched over the clip."""
    stretched = _stretched(weights, len(values))
    return float(np.average(values, weights=stretched if stretched.any() else None))


def fit_pooling_weights(clips: Sequence[FloatArray], scores: FloatArray) -> FloatArray:
    """How well each moment's EWPSNR correlates with the scores: the paper's figure 2.

    Clips are stretched to one length, and a moment that speaks against the scores gets 0.
    """
    if len(clips) < 3:
        raise ProbeError("pooling weights need at least 3 clips; rate more clips")
    moments = np.transpose([_stretched(clip, max(map(len, clips))) for clip in clips])
    weights = np.maximum([agreement(moment, scores, 0).pearson for moment in moments], 0)
    if not weights.any():
        raise ProbeError(
            "EWPSNR nowhere rises with these scores; give scores where higher is better"
        )
    return np.asarray(weights / weights.sum())


def save_pooling_weights(weights: FloatArray, path: Path) -> None:
    write_fitted(path, FORMAT, VERSION, {"weights": weights.tolist()})


def load_pooling_weights(path: Path) -> FloatArray:
    def parse(document: Any) -> FloatArray:
        weights = finite_array(document["weights"], (len(document["weights"]),))
        if (weights < 0).any() or not weights.any():
            raise ValueError("no weight may be negative, and one must be positive")
        return weights

    return read_fitted(path, FORMAT, VERSION, parse)


def _stretched(values: FloatArray, length: int) -> FloatArray:
    return np.asarray(np.interp(np.linspace(0, 1, length), np.linspace(0, 1, len(values)), values))
