"""Stands in for the vectors that FFmpeg does not give out, by matching small pictures."""

from typing import Any

import av
import numpy as np
from numpy.typing import NDArray

from probe import kernels
from probe.arrays import FloatArray
from probe.video.motion import match_blocks
from probe.video.picture import LUMA, MACROBLOCK, plane_array

_ROWS = 72
_WORST_MATCH = 1.0
"""As a share of the block's variance. An encoder would rather code a worse one as intra."""
_CODING_NOISE = (4 / 255) ** 2


def small_luma(picture: av.VideoFrame) -> FloatArray:
    """From 0 to 1. Each cell is the mean of four samples."""
    samples = plane_array(picture, LUMA, step=max(picture.height // (2 * _ROWS), 1))
    even = np.pad(samples, [(0, size % 2) for size in samples.shape], "edge").astype(np.float32)
    pairs = even[0::2] + even[1::2]
    cells: FloatArray = (pairs[:, 0::2] + pairs[:, 1::2]) / (4 * 255)
    return cells


def guess(
    before: FloatArray | None, after: FloatArray | None, grid: tuple[int, int]
) -> NDArray[Any]:
    """One into the past for each macroblock that has a match. With no pictures, nothing moves."""
    rows, columns = grid
    row, column = np.indices(grid).reshape(2, -1)
    vectors: NDArray[Any] = np.zeros(row.size, kernels.VECTOR)
    vectors["source"], vectors["w"], vectors["h"] = -1, MACROBLOCK, MACROBLOCK
    vectors["src_x"] = vectors["dst_x"] = column * MACROBLOCK + MACROBLOCK // 2
    vectors["src_y"] = vectors["dst_y"] = row * MACROBLOCK + MACROBLOCK // 2
    if before is None or after is None or before.shape != after.shape:
        return vectors
    shift, mismatch, variance = match_blocks(before, after)
    block = row * len(mismatch) // rows, column * mismatch.shape[1] // columns
    right, down = np.rint(shift * (rows * MACROBLOCK / len(after))).astype(np.int16)
    vectors["src_x"] -= right[block]
    vectors["src_y"] -= down[block]
    matched: NDArray[Any] = vectors[(mismatch <= _WORST_MATCH * variance + _CODING_NOISE)[block]]
    return matched
