"""Maps that cover a picture at any resolution: positions, visual angle, resizing and blur."""

import functools
import math

import numpy as np

from probe.arrays import FloatArray

HEIGHT_DEG = math.degrees(2 * math.atan(1 / 6))
"""What the picture's height spans from three heights away, as in the papers' experiments."""
FOVEA_DEG = 2.0


def centres(count: int) -> FloatArray:
    """The centres of `count` cells that divide 0..1."""
    return (np.arange(count, dtype=np.float32) + 0.5) / count


def bell(count: int, centre: float, deviation: float) -> FloatArray:
    """A Gaussian of height 1 over `count` cells that divide 0..1."""
    # The limit keeps products of two tails away from subnormal numbers, which are slow.
    squares = np.minimum(((centres(count) - centre) / deviation) ** 2, 60)
    heights: FloatArray = np.exp(-0.5 * squares, dtype=np.float32)
    return heights


def peak_normalised(values: FloatArray) -> FloatArray:
    """Divided by the maximum: Boujut 2012, eq. 2, and the face paper's eq. 3. Zero stays zero."""
    peak = float(values.max())
    return values / peak if peak > 0 else values


def resize(values: FloatArray, shape: tuple[int, int], blur: float = 0.0) -> FloatArray:
    """The map on another grid, blurred by a Gaussian whose deviation is `blur` of its height."""
    rows, columns = values.shape
    down = _resampler(rows, shape[0], blur)
    across = _resampler(columns, shape[1], blur * rows / columns)
    # BLAS would round these products differently on each number of threads.
    rows_resized = np.einsum("yr,rc->yc", down, values.astype(np.float32, copy=False))
    resized: FloatArray = np.einsum("yc,xc->yx", rows_resized, across)
    return resized


@functools.lru_cache(maxsize=32)
def _resampler(source: int, target: int, blur: float) -> FloatArray:
    if source == target and not blur:
        return np.eye(source, dtype=np.float32)
    distance = np.abs(centres(target)[:, np.newaxis] - centres(source))
    if blur * min(source, target) > 0.5:
        weights = np.exp(-0.5 * (distance / blur) ** 2) * (distance < 4 * blur)
    else:
        weights = np.maximum(1 - distance * min(source, target), 0)
    normalised: FloatArray = (weights / weights.sum(1, keepdims=True)).astype(np.float32)
    return normalised
