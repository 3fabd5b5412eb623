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
        _fill_in_from_cr(found, seen, marked)
    return found


def _centres(frame: av.VideoFrame) -> ByteArray:
    """One Cb sample from each macroblock."""
    down, across = _chroma_block(frame)
    return plane_array(frame, BLUE_DIFFERENCE)[down // 2 :: down, across // 2 :: across]


def _fill_in_from_cr(found: FloatArray, seen: av.VideoFrame, marked: av.VideoFrame) -> None:
    """Where `found` is 0. Every sample counts: a hole can be in one field, or in a corner."""
    first, second = plane_array(seen, RED_DIFFERENCE), plane_array(marked, RED_DIFFERENCE)
    down, across = _chroma_block(seen)
    # The kernel's blocks span up to four macroblocks here, but it quickly rules out most of them.
    differs = kernels.block_differences(first, second) > _FAINT_CHROMA
    differs = differs.repeat(MACROBLOCK // down, 0).repeat(MACROBLOCK // across, 1)
    rows, columns = np.nonzero((found == 0) & differs[: len(found), : found.shape[1]])
    height, width = first.shape
    y = np.minimum(down * rows[:, None] + np.arange(down), height - 1)[:, :, None]
    x = np.minimum(across * columns[:, None] + np.arange(across), width - 1)[:, None, :]
    levels = np.abs(first[y, x].astype(np.int16) - second[y, x])
    levels[levels <= _FAINT_CHROMA] = 0
    found[rows, columns] = np.minimum(levels.mean((1, 2)) / _FULL_DEPTH, 1)


def _chroma_block(frame: av.VideoFrame) -> tuple[int, int]:
    """The rows and columns of chroma samples in a macroblock."""
    chroma = frame.planes[BLUE_DIFFERENCE]
    return (
        MACROBLOCK // round(frame.height / chroma.height),
        MACROBLOCK // round(frame.width / chroma.width),
    )
