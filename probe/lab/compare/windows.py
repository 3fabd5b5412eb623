"""Separable filtering as matrix products, which outrun `ndimage`."""

from typing import Any, TypeVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from probe.arrays import FloatArray

ComplexArray = NDArray[np.complexfloating[Any, Any]]
Map = TypeVar("Map", FloatArray, ComplexArray)


def gaussian_window(taps: int, deviation: float) -> FloatArray:
    """Weights that sum to 1."""
    bell = np.exp(-0.5 * ((np.arange(taps) - taps // 2) / deviation) ** 2)
    return np.asarray(bell / bell.sum(), np.float32)


def correlated(values: FloatArray, down: FloatArray, across: FloatArray) -> FloatArray:
    """A map under two kernels, wherever both fit. The result is stored column by column."""
    for kernel in (down, across):
        values = (sliding_window_view(np.ascontiguousarray(values), len(kernel), 0) @ kernel).T
    return values


def inside(values: Map, margin: int) -> Map:
    """A map less `margin` cells all round."""
    return values[margin : values.shape[0] - margin, margin : values.shape[1] - margin]
