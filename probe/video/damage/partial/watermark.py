"""Shows which macroblocks a decoder did not write, without spoiling the picture there.

Before a frame is decoded, a few lines of its buffer get a pattern in their low bits. Each frame
has its own pattern, so one that is copied from a reference does not count. The lines are in the
last plane, which is Cr unless the video is grey, and there is one in each field of each macroblock.
"""

import hashlib
from typing import Any

import av
import numpy as np
from numpy.typing import NDArray

from probe.arrays import BoolArray
from probe.video.picture import LUMA, MACROBLOCK, grid_shape, plane_array

_WORD = np.dtype("<u8")
_MASKS = {1: 0x0F0F_0F0F_0F0F_0F0F, 2: 0x003F_003F_003F_003F}
"""The bits of a word that hold the pattern, by the bytes in a sample."""


def apply(frame: av.VideoFrame, serial: int) -> None:
    words, mask = _marked_words(frame), _mask(frame)
    words &= ~mask
    words |= _pattern(serial) & mask


def remains(frame: av.VideoFrame, serial: int) -> BoolArray:
    """Where the pattern is still there, shaped [field, row, column]."""
    mask = _mask(frame)
    return _by_macroblock(frame, _marked_words(frame) & mask == _pattern(serial) & mask)


def flat(frame: av.VideoFrame, level: int) -> BoolArray:
    """The same for a buffer without a pattern: where luma and the last plane are at `level`."""
    sample = level << frame.format.components[-1].bits - 8
    word = sum(sample << shift for shift in range(0, 64, 8 * _sample_bytes(frame)))
    found = _by_macroblock(frame, _marked_words(frame) == np.uint64(word))
    if found.any():
        lines = plane_array(frame, LUMA)[:, ::MACROBLOCK] == level
        lines = np.pad(lines, ((0, 1), (0, 0)), "edge")
        found &= np.stack((lines[:-1:MACROBLOCK], lines[1::MACROBLOCK]))
    return found


def _by_macroblock(frame: av.VideoFrame, words: BoolArray) -> BoolArray:
    rows, columns = grid_shape(frame.width, frame.height)
    step = _block(frame)[1] * _sample_bytes(frame) // _WORD.itemsize
    # In a macroblock of several words, the first and the last must both agree.
    found = words[:, :, ::step][:, :, :columns] & words[:, :, step - 1 :: step][:, :, :columns]
    # A last row of a single line has no pattern. It goes with the row above, if there is one.
    found = np.pad(
        found, ((0, rows - len(found)), (0, 0), (0, 0)), "edge" if len(found) else "constant"
    )
    return found.transpose(1, 0, 2)


def _marked_words(frame: av.VideoFrame) -> NDArray[Any]:
    """A view of the first two lines of each row of macroblocks, shaped [row, field, word]."""
    plane, lines = frame.planes[-1], _block(frame)[0]
    shape = ((plane.height - 2) // lines + 1, 2, plane.line_size // _WORD.itemsize)
    strides = (lines * plane.line_size, plane.line_size, _WORD.itemsize)
    return np.ndarray(shape, _WORD, memoryview(plane), 0, strides)


def _block(frame: av.VideoFrame) -> tuple[int, int]:
    """The lines and columns of the last plane in a macroblock."""
    plane = frame.planes[-1]
    return (
        MACROBLOCK // round(frame.height / plane.height),
        MACROBLOCK // round(frame.width / plane.width),
    )


def _sample_bytes(frame: av.VideoFrame) -> int:
    return 1 if frame.format.components[-1].bits <= 8 else 2


def _mask(frame: av.VideoFrame) -> np.uint64:
    return np.uint64(_MASKS[_sample_bytes(frame)])


def _pattern(serial: int) -> np.uint64:
    digest = hashlib.blake2b(str(serial).encode(), digest_size=_WORD.itemsize).digest()
    return np.uint64(int.from_bytes(digest))
