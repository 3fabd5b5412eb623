"""The reduced pictures that the models work on, as stacks of maps."""

import av
import numpy as np
import scipy

from probe.arrays import FloatArray
from probe.saliency import thumbnail
from probe.saliency.geometry import resize

_WORKING_ROWS = 96


def reduced_rgb(frame: av.VideoFrame) -> FloatArray:
    return thumbnail.rgb(frame, thumbnail.shape(frame, _WORKING_ROWS))


def resized(maps: FloatArray, shape: tuple[int, ...]) -> FloatArray:
    """Each map of a stack at the size of the last two numbers of `shape`."""
    return np.stack([resize(values, (shape[-2], shape[-1])) for values in maps])


def binomial_blur(maps: FloatArray) -> FloatArray:
    """Each map of a stack through the separable 5 by 5 binomial kernel."""
    kernel = np.array([1, 4, 6, 4, 1]) / 16
    across = scipy.ndimage.correlate1d(maps, kernel, -1)
    blurred: FloatArray = scipy.ndimage.correlate1d(across, kernel, -2)
    return blurred


def as_weights(saliency: FloatArray, grid: tuple[int, int], floor: float) -> FloatArray:
    """The map over its maximum, on a grid; all ones if nothing rises above `floor`."""
    peak = float(saliency.max())
    return resize(saliency / peak, grid) if peak > floor else np.ones(grid, np.float32)
