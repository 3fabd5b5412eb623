"""A small copy of a picture, whose cost does not depend on the picture's size."""

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from probe.arrays import FloatArray, IntArray
from probe.saliency.geometry import centres

if TYPE_CHECKING:
    import av

# ITU-R BT.709. The difference from BT.601 is too small to move a contrast or a face.
_RGB_OF_YUV = np.array([[1, 0, 1.5748], [1, -0.1873, -0.4681], [1, 1.8556, 0]], np.float32)
_ANAMORPHIC = {(720, 576), (544, 576), (528, 576), (480, 576), (720, 480), (1440, 1080)}


@dataclass(frozen=True, slots=True)
class Window:
    """A rectangle, in shares of the picture's width and height."""

    left: float = 0.0
    top: float = 0.0
    width: float = 1.0
    height: float = 1.0


WHOLE = Window()


def aspect(frame: "av.VideoFrame") -> float:
    """Width over height as shown, within 1:4 to 4:1.

    A decoded frame does not tell the shape of its pixels. They count as square, except in the
    broadcast formats that are usually stretched to 16:9.
    """
    stretched = (frame.width, frame.height) in _ANAMORPHIC
    return 16 / 9 if stretched else min(max(frame.width / frame.height, 0.25), 4)


def shape(frame: "av.VideoFrame", rows: int) -> tuple[int, int]:
    """The rows and columns of a thumbnail with square cells."""
    return rows, round(rows * aspect(frame))


def luma(frame: "av.VideoFrame", shape: tuple[int, int], window: Window = WHOLE) -> FloatArray:
    """Luma with black at 0 and white at 1; each cell is the mean of four samples."""
    samples = _samples(frame, 0, (2 * shape[0], 2 * shape[1]), window)
    pairs = samples[0::2] + samples[1::2]
    cells: FloatArray = (pairs[:, 0::2] + pairs[:, 1::2] - 4 * 16) / (4 * 219)
    return cells


def chroma(
    frame: "av.VideoFrame", shape: tuple[int, int], window: Window = WHOLE
) -> tuple[FloatArray, FloatArray]:
    """Cb and Cr in -0.5..0.5; zero for a monochrome frame."""
    if len(frame.planes) < 3:
        return np.zeros(shape, np.float32), np.zeros(shape, np.float32)
    blue, red = ((_samples(frame, index, shape, window) - 128) / 224 for index in (1, 2))
    return blue, red


def rgb(frame: "av.VideoFrame", shape: tuple[int, int], window: Window = WHOLE) -> FloatArray:
    """Red, green and blue in 0..1, shaped [3, rows, columns]."""
    yuv = np.stack((luma(frame, shape, window), *chroma(frame, shape, window)))
    colours: FloatArray = (_RGB_OF_YUV @ yuv.reshape(3, -1)).reshape(yuv.shape)
    return colours.clip(0, 1, out=colours)


def _samples(
    frame: "av.VideoFrame", index: int, shape: tuple[int, int], window: Window
) -> FloatArray:
    """Evenly spread samples on the 8-bit scale. Unlike `plane_array`, it never copies a plane."""
    plane, bits = frame.planes[index], frame.format.components[index].bits
    lines = np.frombuffer(memoryview(plane), np.uint8 if bits <= 8 else np.uint16)
    rows = _places(shape[0], window.top, window.height, plane.height)
    columns = _places(shape[1], window.left, window.width, plane.width)
    if frame.interlaced_frame:
        rows = rows & ~1  # One field only: the other would comb whatever moves.
    picked = (
        lines.reshape(plane.height, -1).take(rows, 0, mode="clip").take(columns, 1, mode="clip")
    )
    samples = picked.astype(np.float32)
    return samples if bits <= 8 else samples / (1 << (bits - 8))


@functools.lru_cache(maxsize=64)
def _places(count: int, start: float, length: float, size: int) -> IntArray:
    return ((start + length * centres(count)) * size).astype(np.intp)
