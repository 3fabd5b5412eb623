"""A small copy of a picture, whose cost does not depend on the picture's size."""

from dataclasses import dataclass

import av
import numpy as np

from probe.arrays import FloatArray
from probe.saliency.geometry import centres

# ITU-R BT.709. The difference from BT.601 is too small to move a contrast or a face.
_RGB_OF_YUV = np.array([[1, 0, 1.5748], [1, -0.1873, -0.4681], [1, 1.8556, 0]], np.float32)


@dataclass(frozen=True, slots=True)
class Window:
    """A rectangle, in shares of the picture's width and height."""

    left: float = 0.0
    top: float = 0.0
    width: float = 1.0
    height: float = 1.0


WHOLE = Window()


def luma(frame: av.VideoFrame, shape: tuple[int, int], window: Window = WHOLE) -> FloatArray:
    """Luma with black at 0 and white at 1; each cell is the mean of four samples."""
    samples = _samples(frame, 0, (2 * shape[0], 2 * shape[1]), window)
    pairs = samples[0::2] + samples[1::2]
    return (pairs[:, 0::2] + pairs[:, 1::2] - 4 * 16) / np.float32(4 * 219)


def rgb(frame: av.VideoFrame, shape: tuple[int, int], window: Window = WHOLE) -> FloatArray:
    """Red, green and blue in 0..1, shaped [3, rows, columns]."""
    yuv = np.zeros((3, *shape), np.float32)
    yuv[0] = luma(frame, shape, window)
    for index in range(1, min(len(frame.planes), 3)):
        yuv[index] = (_samples(frame, index, shape, window) - 128) / 224
    colours: FloatArray = (_RGB_OF_YUV @ yuv.reshape(3, -1)).reshape(yuv.shape)
    return colours.clip(0, 1, out=colours)


def _samples(
    frame: av.VideoFrame, index: int, shape: tuple[int, int], window: Window
) -> FloatArray:
    """Evenly spread samples on the 8-bit scale. Unlike `plane_array`, it never copies a plane."""
    plane, bits = frame.planes[index], frame.format.components[index].bits
    lines = np.frombuffer(memoryview(plane), np.uint8 if bits <= 8 else np.uint16)
    rows = ((window.top + window.height * centres(shape[0])) * plane.height).astype(np.intp)
    columns = ((window.left + window.width * centres(shape[1])) * plane.width).astype(np.intp)
    if frame.interlaced_frame:
        rows &= ~1  # One field only: the other would comb whatever moves.
    picked = (
        lines.reshape(plane.height, -1).take(rows, 0, mode="clip").take(columns, 1, mode="clip")
    )
    samples = picked.astype(np.float32)
    return samples if bits <= 8 else samples / (1 << (bits - 8))
