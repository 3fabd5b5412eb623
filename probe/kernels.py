"""The loops over every pixel, summed per macroblock, and the one over every byte of the video.

Each runs in the C extension where that was built. Its other form is the fallback and the oracle.
"""

import numpy as np

from probe.arrays import ByteArray, FloatArray, IntArray

_BLOCK = 16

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
        magnitude = np.sqrt(dx * dx + dy * dy)
        peak = max(peak, float(magnitude.max()))
        rows.append(magnitude.sum(0))
    return np.add.reduceat(rows, _starts(luma.shape[1]), axis=1), peak


def _starts(pixels: int) -> range:
    return range(0, pixels, _BLOCK)
