"""How far each macroblock of the twins' two pictures differs."""

import av
import numpy as np

from probe import kernels
from probe.arrays import ByteArray, FloatArray
from probe.video.picture import (
    BLUE_DIFFERENCE,
    LUMA,
    MACROBLOCK,
    RED_DIFFERENCE,
    grid_shape,
    plane_array,
)

_FULL_DEPTH = 32
"""Twins that differ by so many grey levels share nothing that matters."""
_FAINT_CHROMA = 16
"""Encoders spend few bits on chroma, so such a difference lingers after the luma has healed."""


def depth(seen: av.VideoFrame | None, marked: av.VideoFrame | None) -> FloatArray | None:
    """From 0 to 1, or None unless both twins gave the frame."""
    if seen is None or marked is None:
        return None
    if len({(each.width, each.height, each.format.name) for each in (seen, marked)}) > 1:
        return np.ones(grid_shape(seen.width, seen.height), np.float32)
    sums = kernels.block_differences(plane_array(seen, LUMA), plane_array(marked, LUMA))
    found: FloatArray = np.minimum(sums.astype(np.float32) / (_FULL_DEPTH * MACROBLOCK**2), 1)
    if len(seen.planes) > RED_DIFFERENCE:
        # Wrong luma can clip to black or white in both twins, and nearly agree from then on.
        far = np.abs(_centres(seen).astype(np.int16) - _centres(marked)) > _FULL_DEPTH
        found[: len(far), : far.shape[1]][far] = 1
        # Where the viewer shows zeros, as full-range black or as a hole of its own, nothing but
        # the blank's signature tells the twins apart.
        found = np.where(found > 0, found, _signature_depth(seen, marked))
    return found


def _centres(frame: av.VideoFrame) -> ByteArray:
    """One Cb sample from each macroblock."""
    down, across = _chroma_block(frame)
    return plane_array(frame, BLUE_DIFFERENCE)[down // 2 :: down, across // 2 :: across]


def _signature_depth(seen: av.VideoFrame, marked: av.VideoFrame) -> FloatArray:
    """The depth by Cr, from every sample: a hole can be in one field, or in a corner."""
    first, second = plane_array(seen, RED_DIFFERENCE), plane_array(marked, RED_DIFFERENCE)
    rows, columns = grid_shape(seen.width, seen.height)
    down, across = _chroma_block(seen)
    levels = np.zeros((rows * down, columns * across), np.uint8)
    height, width = first.shape
    np.subtract(np.maximum(first, second), np.minimum(first, second), levels[:height, :width])
    levels *= levels > _FAINT_CHROMA
    sums = levels.reshape(rows, down, -1).sum(1, np.uint16).reshape(rows, columns, across).sum(2)
    found: FloatArray = np.minimum(sums.astype(np.float32) / (_FULL_DEPTH * down * across), 1)
    return found


def _chroma_block(frame: av.VideoFrame) -> tuple[int, int]:
    """The rows and columns of chroma samples in a macroblock."""
    chroma = frame.planes[BLUE_DIFFERENCE]
    return (
        MACROBLOCK // round(frame.height / chroma.height),
        MACROBLOCK // round(frame.width / chroma.width),
    )
