"""The loops over every pixel or motion vector, summed per macroblock, and over every byte.

Each runs in the C extension where that was built. Its other form is the fallback and the oracle.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from probe.arrays import ByteArray, FloatArray, IntArray

_BLOCK = 16
VECTOR = np.dtype(
    {
        "names": ["source", "w", "h", "src_x", "src_y", "dst_x", "dst_y"],
        "formats": ["i4", "u1", "u1", "i2", "i2", "i2", "i2"],
        "itemsize": 40,
    }
)
"""The start of FFmpeg's `AVMotionVector`: a block's size, its match's centre and its own.

A negative `source` is in the past.
"""

try:
    from probe import _kernels
except ImportError:
    COMPILED = False
else:
    COMPILED = True


def find_start_code_plainly(data: bytes, start: int, end: int, /) -> int:
    """Where the first 00 00 01 lies wholly within those bounds, or -1. Neither counts backwards."""
    return data.find(b"\0\0\1", start, max(end, 0))


find_start_code = _kernels.find_start_code if COMPILED else find_start_code_plainly


def block_differences(first: ByteArray, second: ByteArray) -> IntArray:
    """The sum of absolute differences in each macroblock."""
    if not COMPILED:
        return block_differences_numpy(first, second)
    sums = np.frombuffer(_kernels.block_differences(first, second), np.int32)
    return sums.reshape(-(-len(first) // _BLOCK), -1)


def block_sobel(luma: ByteArray) -> tuple[FloatArray, float]:
    """The sum of Sobel magnitudes in each macroblock, and the largest magnitude in the picture."""
    if not COMPILED:
        return block_sobel_numpy(luma)
    sums, peak = _kernels.block_sobel(luma)
    return np.frombuffer(sums, np.float32).reshape(-(-len(luma) // _BLOCK), -1), peak


def carry_errors(
    vectors: NDArray[Any],
    past: FloatArray,
    future: FloatArray,
    left: float,
    above: float,
    point: int | None = None,
) -> FloatArray:
    """For each macroblock, the mean of the two maps over the blocks that it is predicted from.

    One that has no vector takes the shares `left` and `above` of those neighbours' results. At
    the border one neighbour gets both, unless its own share is 0. `left` is 0 only with `above`.

    With a `point` from 0 to 15, a block takes the value at so many sixteenths of its diagonal.
    """
    if not COMPILED or vectors.itemsize != VECTOR.itemsize:
        return carry_errors_numpy(vectors, past, future, left, above, point)
    past, future = (np.ascontiguousarray(each, np.float32) for each in (past, future))
    errors = _kernels.carry_errors(
        vectors, past, future, past.shape[1], left, above, -1 if point is None else point
    )
    return np.frombuffer(errors, np.float32).reshape(past.shape)


def block_differences_numpy(first: ByteArray, second: ByteArray) -> IntArray:
    difference = np.maximum(first, second) - np.minimum(first, second)
    rows = [difference[top : top + _BLOCK].sum(0, np.int32) for top in _starts(len(first))]
    sums: IntArray = np.add.reduceat(rows, _starts(first.shape[1]), axis=1, dtype=np.int32)
    return sums


def block_sobel_numpy(luma: ByteArray) -> tuple[FloatArray, float]:
    padded = np.pad(luma, 1, mode="edge")
    rows, peak = [], 0.0
    # A row of macroblocks at a time stays in the cache.
    for top in _starts(len(luma)):
        band = padded[top : top + _BLOCK + 2].astype(np.float32)
        smooth, slope = band[:-2] + 2 * band[1:-1] + band[2:], band[2:] - band[:-2]
        dx, dy = smooth[:, 2:] - smooth[:, :-2], slope[:, :-2] + 2 * slope[:, 1:-1] + slope[:, 2:]
        # On 32-bit ARM, NumPy's root in single precision is not rounded correctly.
        magnitude = np.sqrt(dx * dx + dy * dy, dtype=np.float64).astype(np.float32)
        peak = max(peak, float(magnitude.max()))
        rows.append(magnitude.sum(0))
    return np.add.reduceat(rows, _starts(luma.shape[1]), axis=1), peak


def carry_errors_numpy(
    vectors: NDArray[Any],
    past: FloatArray,
    future: FloatArray,
    left: float,
    above: float,
    point: int | None = None,
) -> FloatArray:
    rows, columns = past.shape
    row, column = vectors["dst_y"] // _BLOCK, vectors["dst_x"] // _BLOCK
    usable = (row >= 0) & (row < rows) & (column >= 0) & (column < columns)
    for size in (vectors["w"], vectors["h"]):
        usable &= (size >= 1) & (size <= _BLOCK)
    side, width, height, x, y = (
        vectors[name][usable].astype(np.intp) for name in ("source", "w", "h", "src_x", "src_y")
    )
    maps, side = np.stack((past, future)), (side >= 0).astype(np.intp)
    taken = sum(
        maps[side, y_cell, x_cell] * y_pixels * x_pixels
        for y_cell, y_pixels in _overlaps(y, height, rows, point)
        for x_cell, x_pixels in _overlaps(x, width, columns, point)
    )
    block = row[usable].astype(np.intp) * columns + column[usable]
    areas, sums = (
        np.bincount(block, term, past.size).reshape(past.shape) for term in (width * height, taken)
    )
    errors = sums / np.maximum(areas, 1)
    for down, across in np.argwhere(areas == 0).tolist() if left else ():
        beside, over = errors[down, across - 1], errors[down - 1, across]
        if down and across:
            errors[down, across] = left * beside + above * over
        elif across or (down and above):
            errors[down, across] = (left + above) * (beside if across else over)
    carried: FloatArray = errors.astype(np.float32)
    return carried


def _overlaps(
    centre: IntArray, size: IntArray, cells: int, point: int | None
) -> list[tuple[IntArray, IntArray]]:
    """The two cells that each block overlaps along one axis, and by how many pixels."""
    start = np.clip(centre - size // 2, 0, cells * _BLOCK - size)
    if point is not None:
        return [((start + size * point // _BLOCK) // _BLOCK, size)]
    first, offset = np.divmod(start, _BLOCK)
    beyond = np.maximum(offset + size - _BLOCK, 0)
    return [(first, size - beyond), (first + (beyond > 0), beyond)]


def _starts(pixels: int) -> range:
    return range(0, pixels, _BLOCK)
