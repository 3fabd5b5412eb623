"""The part of a picture that VQM reads, and means over its blocks."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from probe.arrays import FloatArray

FILTER_REACH = 6
BLOCK = 8
SMALLEST_SIDE = 2 * FILTER_REACH + BLOCK

# Lines and columns at each edge of the broadcast formats that may hold no picture.
_MARGINS = {
    (720, 480): (18, 22),
    (720, 486): (18, 22),
    (720, 576): (14, 22),
    (1280, 720): (6, 16),
    (1920, 1080): (6, 16),
}


@dataclass(frozen=True, slots=True)
class Area:
    """Whole blocks, with room for the edge filter around them."""

    rows: range
    columns: range

    def of(self, luma: FloatArray, border: int = 0) -> FloatArray:
        down, across = (slice(s.start - border, s.stop + border) for s in (self.rows, self.columns))
        return luma[down, across]

    def block_means(self, values: FloatArray, cell: tuple[int, int], block: int) -> FloatArray:
        """Of a map of the whole picture, each of whose values stands for `cell` pixels."""
        down, across = (
            _shares(pixels, size, count, block)
            for pixels, size, count in zip(
                (self.rows, self.columns), cell, values.shape, strict=True
            )
        )
        return np.asarray(down @ values @ across.T)


def area_of(width: int, height: int) -> Area:
    lines, columns = _MARGINS.get((width, height), (0, 0))
    return Area(_whole_blocks(height, lines), _whole_blocks(width, columns))


def block_means(values: FloatArray, block: int) -> FloatArray:
    """Of a map of the area alone."""
    rows = values.reshape(-1, block, values.shape[1]).sum(axis=1, dtype=np.float64)
    return np.asarray(rows.reshape(len(rows), -1, block) @ np.full(block, 1 / block**2))


def _whole_blocks(length: int, margin: int) -> range:
    start, stop = margin + FILTER_REACH, length - margin - FILTER_REACH
    while (stop - start) % BLOCK:
        if start + 1 < length - stop:
            start += 1
        else:
            stop -= 1
    return range(start, stop)


@lru_cache(maxsize=16)
def _shares(pixels: range, cell: int, cells: int, block: int) -> FloatArray:
    """How much of each block lies in each cell, along one axis."""
    covered = np.array(pixels)[:, None] // cell == np.arange(cells)
    return np.asarray(covered.reshape(-1, block, cells).mean(axis=1), np.float32)
