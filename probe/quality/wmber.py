"""The weighted macroblock error rate of one frame (Boujut 2012, section III)."""

import functools

import numpy as np

from probe import kernels
from probe.arrays import BoolArray, ByteArray, FloatArray
from probe.video.picture import MACROBLOCK


def block_gradient(luma: ByteArray) -> FloatArray:
    """Each macroblock's mean Sobel magnitude over the frame's maximum: eq. 8.

    A flat frame has no maximum. It gets 1 throughout, so that a blank screen is not flawless.
    """
    sums, peak = kernels.block_sobel(luma)
    return sums / (_block_areas(*luma.shape) * np.float32(peak)) if peak else np.ones_like(sums)


def wmber(damage: BoolArray, gradient: FloatArray, saliency: FloatArray) -> float:
    """Eq. 9. It is 1 for a flawless frame."""
    return 1 - _ratio((gradient * saliency)[damage], saliency)


def wmber_normalised(damage: BoolArray, gradient: FloatArray, saliency: FloatArray) -> float:
    """Eq. 9 with the gradient in the denominator too, so that texture does not set the scale."""
    return 1 - weighted_share(damage, gradient * saliency)


def weighted_share(damage: BoolArray, weight: FloatArray) -> float:
    """The part of `weight` that lies on damaged macroblocks."""
    return _ratio(weight[damage], weight) if weight.any() else float(damage.mean())


def visible_share(depth: FloatArray, gradient: FloatArray, saliency: FloatArray) -> float:
    """The part of the saliency that lies on damage, discounted where that is faint or masked.

    Eq. 9 weighs textured macroblocks up. Viewers' scores say that texture hides damage.
    """
    if gradient.min() < 1:
        depth = depth * np.square(np.square(1 - gradient))
    return _ratio(depth * saliency, saliency)


def _ratio(part: FloatArray, whole: FloatArray) -> float:
    return min(float(part.sum(dtype=np.float64) / whole.sum(dtype=np.float64)), 1.0)


@functools.lru_cache(maxsize=8)
def _block_areas(height: int, width: int) -> FloatArray:
    rows, columns = (
        np.minimum(n - np.arange(0, n, MACROBLOCK), MACROBLOCK) for n in (height, width)
    )
    return np.outer(rows, columns).astype(np.float32)
