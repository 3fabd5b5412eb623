"""SSIM and MS-SSIM with Wang's Gaussian window. Equation numbers are Akamine and Farias's.

scikit-image's SSIM keeps its contrast and structure terms to itself, and MS-SSIM needs them.
"""

from dataclasses import dataclass

import numpy as np

from probe.arrays import FloatArray
from probe.lab.compare.fidelity import BlockedMap, blocked
from probe.lab.compare.windows import correlated, gaussian_window
from probe.video.picture import MACROBLOCK, grid_shape

WINDOW = 11
SCALE_EXPONENTS = (0.0448, 0.2856, 0.3001, 0.2363, 0.1333)
_KERNEL = gaussian_window(WINDOW, 1.5)
_MID_GREY = 128


@dataclass(frozen=True, slots=True)
class Scale:
    """The similarity of two pictures at one resolution."""

    ssim: BlockedMap
    contrast_structure: BlockedMap


def smallest_side(scales: int) -> int:
    """The fewest pixels that leave room for the window at the last of so many scales."""
    return WINDOW << (scales - 1)


def luminance_term(mean_x: FloatArray, mean_y: FloatArray, peak: float) -> FloatArray:
    """Eq. 1."""
    c1 = (0.01 * peak) ** 2
    return (2 * mean_x * mean_y + c1) / (mean_x**2 + mean_y**2 + c1)


def contrast_structure_term(
    covariance: FloatArray, summed_variances: FloatArray, peak: float
) -> FloatArray:
    """Eq. 2 times eq. 3, as in eq. 5."""
    c2 = (0.03 * peak) ** 2
    return np.asarray((2 * covariance + c2) / (summed_variances + c2))


def ms_ssim(scales: list[Scale], saliency: FloatArray | None = None) -> float:
    """Eq. 6, each scale pooled by eq. 7. A negative term has no real power and counts as 0."""
    maps = [*(scale.contrast_structure for scale in scales[:-1]), scales[-1].ssim]
    terms = np.maximum([terms.mean(saliency) for terms in maps], 0)
    return float(np.prod(terms**SCALE_EXPONENTS))


def similarity_scales(x: FloatArray, y: FloatArray, peak: float, count: int) -> list[Scale]:
    """SSIM's maps at full resolution, and then at each halving."""
    grid = grid_shape(x.shape[1], x.shape[0])
    # Centred samples keep the variances exact enough in single precision.
    x, y = x - _MID_GREY, y - _MID_GREY
    scales = []
    for halvings in range(count):
        if halvings:
            x, y = _halved(x), _halved(y)
        mean_x, mean_y = _local_mean(x), _local_mean(y)
        covariance = _local_mean(x * y) - mean_x * mean_y
        variances = _local_mean(x * x + y * y) - (mean_x**2 + mean_y**2)
        structure = contrast_structure_term(covariance, variances, peak)
        ssim = luminance_term(mean_x + _MID_GREY, mean_y + _MID_GREY, peak) * structure
        block, margin = MACROBLOCK >> halvings, WINDOW // 2
        scales.append(Scale(*(blocked(m, grid, block, margin) for m in (ssim, structure))))
    return scales


def _local_mean(values: FloatArray) -> FloatArray:
    return np.ascontiguousarray(correlated(values, _KERNEL, _KERNEL))


def _halved(values: FloatArray) -> FloatArray:
    rows = values[:-1:2] + values[1::2]
    return np.asarray((rows[:, :-1:2] + rows[:, 1::2]) / 4)
