"""A decoded picture, as saliency and the gradient term read it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from probe.arrays import BoolArray, ByteArray, FloatArray

if TYPE_CHECKING:
    import av

MACROBLOCK = 16
LUMA, BLUE_DIFFERENCE, RED_DIFFERENCE = 0, 1, 2
_BUFFERS_IN_TRANSIT = 2
"""The picture that is being decoded, and one that the decoder lets go of only once it has begun."""


def grid_shape(width: int, height: int) -> tuple[int, int]:
    """Rows and columns of macroblocks that cover a picture."""
    return -(-height // MACROBLOCK), -(-width // MACROBLOCK)


def buffers_needed(references: int, reorder_depth: int) -> int:
    """A decoder keeps references, and pictures that wait to be shown. Many are both.

    In broadcast and in x264's and x265's streams, that is true of over half of the smaller group.
    """
    smaller, larger = sorted((references, reorder_depth))
    return larger + smaller // 2 + _BUFFERS_IN_TRANSIT


def plane_array(frame: "av.VideoFrame", index: int, step: int = 1) -> ByteArray:
    """One plane of a planar frame at 8 bits: a view, or a copy if the frame is deeper.

    It has every `step`-th sample, down and across.
    """
    plane = frame.planes[index]
    bits = frame.format.components[index].bits
    data = memoryview(plane)
    if bits <= 8:
        return np.frombuffer(data, np.uint8).reshape(plane.height, -1)[::step, : plane.width : step]
    deep = np.frombuffer(data, np.uint16).reshape(plane.height, -1)[::step, : plane.width : step]
    return (deep >> (bits - 8)).astype(np.uint8)


@dataclass(frozen=True, slots=True)
class DecodedPicture:
    """What the viewer sees, after concealment.

    The frame's buffers belong to the decoder: read them during the call, and keep no reference.
    """

    frame: "av.VideoFrame"
    """Planar YUV. It carries the stream's motion vectors where FFmpeg exports them."""
    time_s: float
    """Display time. It only rises."""
    period_s: float
    past_reference_s: float
    """How long before this picture its nearest earlier reference is shown."""
    future_reference_s: float
    """How long after it its nearest later reference is shown."""
    identity: object = None
    """If it stands for several frames, a value that is the same for them, and for no others."""

    @property
    def grid(self) -> tuple[int, int]:
        return grid_shape(self.frame.width, self.frame.height)


@dataclass(frozen=True, slots=True)
class FrameMaps:
    """What a frame's score was made of, on the macroblock grid."""

    depth: FloatArray
    """How far each macroblock rests on lost data: 0 where it is intact, and at most 1."""
    saliency: FloatArray
    gradient: FloatArray
    thumbnail: ByteArray | None = None
    """The viewer's picture, small and in RGB."""

    @property
    def damage(self) -> BoolArray:
        return self.depth > 0
