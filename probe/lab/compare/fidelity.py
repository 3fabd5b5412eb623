"""Squared error and PSNR, and the means of an error map under weights."""

import math
from dataclasses import dataclass

import numpy as np

from probe.arrays import FloatArray
from probe.video.picture import MACROBLOCK

PSNR_CEILING_DB = 100.0


def psnr_db(mse: float, peak: float) -> float:
    """Zadtootaghaj et al., eq. 2, with a ceiling so that a flawless frame has a finite score."""
    return min(10 * math.log10(peak**2 / mse), PSNR_CEILING_DB) if mse > 0 else PSNR_CEILING_DB


@dataclass(frozen=True, slots=True)
class BlockedMap:
    """A metric's map summed by macroblock, which is all that a weight per macroblock needs."""

    sums: FloatArray
    counts: FloatArray

    def mean(self, saliency: FloatArray | None = None) -> float:
        """Akamine and Farias, eq. 7. Without any weight on the map it is the plain mean."""
        if saliency is None or not (saliency * self.counts).any():
            return float(self.sums.sum() / self.counts.sum())
        return float((saliency * self.sums).sum() / (saliency * self.counts).sum())


def blocked(
    values: FloatArray, grid: tuple[int, int], block: int = MACROBLOCK, margin: int = 0
) -> BlockedMap:
    """Sum a map that has `block` cells to a macroblock and lacks `margin` cells at each edge."""
    rows, columns = (
        (np.arange(length) + margin) // block == np.arange(blocks)[:, None]
        for length, blocks in zip(values.shape, grid, strict=True)
    )
    sums = rows.astype(np.float32) @ values @ columns.T.astype(np.float32)
    counts = np.outer(rows.sum(axis=1), columns.sum(axis=1))
    return BlockedMap(sums.astype(np.float64), counts.astype(np.float64))
