"""How far each macroblock of the twins' two pictures differs."""

import av
import numpy as np

from probe import kernels
from probe.arrays import ByteArray, FloatArray
from probe.video.picture import BLUE_DIFFERENCE, LUMA, MACROBLOCK, grid_shape, plane_array

_FULL_DEPTH = 32
"""Twins that differ by so many grey levels share nothing that matters."""
_LEAST_CHROMA = 8
"""Broadcast keeps to 16 and above."""


def depth(
    seen: av.VideoFrame | None, marked: av.VideoFrame | None, *, may_be_blank: bool = False
) -> FloatArray | None:
    """From 0 to 1, or None unless both twins gave the frame.

    With `may_be_blank`, the viewer too may have left an unused buffer as it was.
    """
    if seen is None or marked is None:
        return None
    if len({(each.width, each.height, each.format.name) for each in (seen, marked)}) > 1:
        return np.ones(grid_shape(seen.width, seen.height), np.float32)
    sums = kernels.block_differences(plane_array(seen, LUMA), plane_array(marked, LUMA))
    found: FloatArray = np.minimum(sums.astype(np.float32) / (_FULL_DEPTH * MACROBLOCK**2), 1)
    if len(seen.planes) > BLUE_DIFFERENCE:
        # Wrong luma can clip to black or white in both twins, and agree from then on. Chroma
        # stays far from its limits.
        chroma = _centres(seen).astype(np.int16)
        far = np.abs(chroma - _centres(marked)) > _FULL_DEPTH
        if may_be_blank:
            far |= chroma < _LEAST_CHROMA
        found[: len(far), : far.shape[1]][far] = 1
    return found


def _centres(frame: av.VideoFrame) -> ByteArray:
    """One chroma sample from each macroblock."""
    chroma = plane_array(frame, BLUE_DIFFERENCE)
    down, across = (
        MACROBLOCK // round(whole / part)
        for whole, part in zip((frame.height, frame.width), chroma.shape, strict=True)
    )
    return chroma[down // 2 :: down, across // 2 :: across]
