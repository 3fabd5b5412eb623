"""The error map: for each macroblock, the share of its prediction that goes back to lost data."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from probe.arrays import FloatArray
from probe.video.picture import MACROBLOCK

_GAIN = 4
_FAINTEST = 0.004


def carried(
    vectors: NDArray[Any], past: FloatArray, future: FloatArray, *, intra: bool
) -> FloatArray:
    """What a frame takes over from its references along its vectors."""
    rows, columns = past.shape
    x, y = (
        (vectors[f"dst_{axis}"] + vectors[f"motion_{axis}"] / vectors["motion_scale"]) / MACROBLOCK
        for axis in "xy"
    )
    row = np.clip(y, 0, rows - 1).astype(np.intp)
    column = np.clip(x, 0, columns - 1).astype(np.intp)
    taken = np.where(vectors["source"] < 0, past[row, column], future[row, column])
    block = np.clip(vectors["dst_y"] // MACROBLOCK, 0, rows - 1).astype(np.intp) * columns
    block += np.clip(vectors["dst_x"] // MACROBLOCK, 0, columns - 1)
    area = vectors["w"].astype(np.float32) * vectors["h"]
    covered, total = (
        np.bincount(block, term, past.size).reshape(past.shape) for term in (area, area * taken)
    )
    errors: FloatArray = (total / np.maximum(covered, 1)).astype(np.float32)
    if intra:
        for index in range(1, rows):
            errors[index] = np.where(covered[index], errors[index], errors[index - 1])
    return errors


def depth(errors: FloatArray) -> FloatArray:
    found: FloatArray = np.minimum(_GAIN * errors, 1) * (errors > _FAINTEST)
    return found
