"""The blank: what a picture buffer holds where a decoder that conceals nothing has not written.

It must differ from all else that can be in such a place: real picture of any colour and range, and
the zeros of a buffer that was never used. No one colour does, so the blank has two parts:

- Luma and Cb are zero. That is far from most pictures, so a difference from it fades only slowly
  as predictions are averaged and filtered.
- The last plane, which is Cr unless the video is grey, repeats a *signature* of eight bytes. No
  picture has it, and it lies clear of zero, of neutral chroma and of the limits at which sums clip.
"""

import av
import numpy as np
from numpy.typing import NDArray

_SIGNATURE = (201, 179, 222, 187, 213, 174, 196, 219)
"""Samples at 8 bits. Deeper ones take two bytes, so only the first four fit."""
_WORD_BYTES = 8


def blank(frame: av.VideoFrame) -> None:
    for plane in frame.planes[:-1]:
        np.frombuffer(memoryview(plane), np.uint8).fill(0)
    sign(frame)


def sign(frame: av.VideoFrame) -> None:
    """Write only the signature, which is all that `has_signature` needs."""
    np.frombuffer(memoryview(frame.planes[-1]), np.uint64).fill(_signature_word(frame))


def has_signature(frame: av.VideoFrame) -> bool:
    """Whether any part of the picture is still as `sign` left it."""
    plane = frame.planes[-1]
    # Rows are padded, and no decoder writes to the padding.
    words_in_picture = plane.width // len(_signature_samples(frame))
    rows = np.frombuffer(memoryview(plane), np.uint64).reshape(plane.height, -1)
    # An odd step meets both fields and every row of macroblocks.
    return bool((rows[::3, :words_in_picture] == _signature_word(frame)).any())


def _signature_word(frame: av.VideoFrame) -> int:
    return int(_signature_samples(frame).view(np.uint64)[0])


def _signature_samples(frame: av.VideoFrame) -> NDArray[np.uint8 | np.uint16]:
    extra_bits = frame.format.components[-1].bits - 8
    if not extra_bits:
        return np.array(_SIGNATURE, np.uint8)
    return np.array([each << extra_bits for each in _SIGNATURE[: _WORD_BYTES // 2]], np.uint16)
