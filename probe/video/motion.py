"""Motion per block: the stream's own vectors, or an estimate where FFmpeg exports none (HEVC)."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from probe.arrays import BoolArray, FloatArray
from probe.video.picture import MACROBLOCK, DecodedPicture

if TYPE_CHECKING:
    import av

_BLOCK = 6
_RADIUS = 3
_NOISE = 1e-4
"""The squared difference per sample, on a scale of 0 to 1, that coding noise can explain."""


@dataclass(frozen=True, slots=True)
class MotionField:
    """Velocities on a regular grid over the whole picture."""

    velocity: FloatArray
    """Shaped [2, rows, columns]: rightward and downward, in picture heights per second."""
    known: BoolArray
    """False for blocks without a vector, whose velocity is 0."""


class Matches(NamedTuple):
    """Of each block on a regular grid, in an earlier picture."""

    shift: FloatArray
    """Shaped [2, rows, columns]: how many samples it has moved rightward and downward."""
    mismatch: FloatArray
    """Its mean squared difference from the match."""
    variance: FloatArray
    """Of its own samples."""


def stream_motion(picture: DecodedPicture) -> MotionField | None:
    """Each macroblock's mean vector over its distance to the reference (Boujut 2012, II-B).

    FFmpeg exports only the direction of the reference, so the nearest one that way is assumed.
    """
    vectors = exported_vectors(picture.frame)
    if vectors is None:
        return None
    rows, columns = picture.grid
    # A vector points from the block to its match, so one into the past opposes the motion.
    offset_s = np.where(
        vectors["source"] < 0,
        -(picture.past_reference_s or picture.period_s),
        picture.future_reference_s or picture.period_s,
    )
    row = np.clip(vectors["dst_y"] // MACROBLOCK, 0, rows - 1).astype(np.intp)
    block = row * columns + np.clip(vectors["dst_x"] // MACROBLOCK, 0, columns - 1)
    area = vectors["w"].astype(np.float32) * vectors["h"]
    weight = area / (offset_s * np.maximum(vectors["motion_scale"], 1) * picture.frame.height)
    covered, right, down = (
        np.bincount(block, term, rows * columns).reshape(rows, columns)
        for term in (area, weight * vectors["motion_x"], weight * vectors["motion_y"])
    )
    velocity = np.stack((right, down)) / np.maximum(covered, 1)
    return MotionField(velocity.astype(np.float32), covered > 0)


def exported_vectors(frame: "av.VideoFrame") -> NDArray[Any] | None:
    """One `AVMotionVector` for each predicted block and direction. It is a view of the frame."""
    # Imported here, as a pipeline that decodes nothing does not load PyAV.
    from av.sidedata.motionvectors import MotionVectors
    from av.sidedata.sidedata import SideDataContainer

    # `frame.side_data` would cache this container on the frame: a cycle that keeps it alive.
    side_data = SideDataContainer(frame).get("MOTION_VECTORS")  # type: ignore[call-arg]
    return side_data.to_ndarray() if isinstance(side_data, MotionVectors) else None


def estimate_motion(before: FloatArray, after: FloatArray, elapsed_s: float) -> MotionField:
    """Motion between two small luma pictures in 0..1."""
    velocity = match_blocks(before, after).shift / (len(after) * elapsed_s)
    return MotionField(velocity.astype(np.float32), np.ones(velocity.shape[1:], np.bool_))


def match_blocks(before: FloatArray, after: FloatArray) -> Matches:
    """Block matching, then a gradient step."""
    height, width = after.shape
    rows, columns = max(height // _BLOCK, 1), max(width // _BLOCK, 1)
    margin = _RADIUS + _BLOCK
    tops = np.linspace(0, max(height - _BLOCK, 0), rows).astype(np.intp) + _BLOCK
    lefts = np.linspace(0, max(width - _BLOCK, 0), columns).astype(np.intp) + _BLOCK
    top, left = (corner.ravel() for corner in np.meshgrid(tops, lefts, indexing="ij"))
    # The block's index comes last, so that every sum below runs over long contiguous rows.
    span = _BLOCK + 2 * _RADIUS
    areas, around = (
        sliding_window_view(np.pad(luma, margin, "edge"), (span, span))[top, left]
        .transpose(1, 2, 0)
        .copy()
        for luma in (before, after)
    )
    blocks = around[_RADIUS:-_RADIUS, _RADIUS:-_RADIUS]
    candidates = sliding_window_view(areas, blocks.shape)[:, :, 0]
    errors = candidates - blocks
    offsets = np.arange(-_RADIUS, _RADIUS + 1)
    # Of equal matches, as on a flat wall or along an edge, the shortest wins.
    cost = np.einsum("abyxn,abyxn->abn", errors, errors)
    cost += (_NOISE * _BLOCK**2 * np.hypot(*np.meshgrid(offsets, offsets)))[..., np.newaxis]
    down, right = np.divmod(cost.reshape(-1, top.size).argmin(0), offsets.size)
    error = errors[down, right, :, :, np.arange(top.size)].transpose(1, 2, 0)
    shift = _fraction(blocks, error) - np.stack((offsets[right], offsets[down]))
    mismatch, variance = np.square(error).mean((0, 1)), blocks.var((0, 1))
    return Matches(
        *(each.reshape(*each.shape[:-1], rows, columns) for each in (shift, mismatch, variance))
    )


def _fraction(blocks: FloatArray, error: FloatArray) -> FloatArray:
    """The shift of under a sample that explains each block's `error` (Lucas and Kanade, 1981)."""
    dy, dx = np.gradient(blocks + error / 2, axis=(0, 1))
    xx, yy, xy, xe, ye = (
        (a * b).mean((0, 1)) for a, b in ((dx, dx), (dy, dy), (dx, dy), (dx, error), (dy, error))
    )
    xx, yy = xx + _NOISE, yy + _NOISE
    step: FloatArray = np.stack((yy * xe - xy * ye, xx * ye - xy * xe)) / (xx * yy - xy * xy)
    return step.clip(-1, 1)
