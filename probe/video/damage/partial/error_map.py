"""The error map: for each macroblock, the share of its prediction that goes back to lost data.

It is 1 in a hole. A predicted macroblock takes the mean of the places that it is predicted from, so
a map thins out as the damage itself does. The paper's map is the places where this one is not 0.

The shares below were fitted to the twins' scores on seeds 1 and 2 of `tools.single_bursts`.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from probe import kernels
from probe.arrays import FloatArray
from probe.video.damage.partial.references import LinkedFrame, Sources
from probe.video.frames.coded import CodedFrame
from probe.video.syntax.codec import Codec
from probe.video.syntax.header import TOP_FIELD

_FULL_DEPTH = 0.37
"""A macroblock with so much of its prediction lost is as good as lost itself."""
_FAINTEST = 0.004
"""Less is under one grey level, and counts as healed."""
_FROM_FIRST_FIELD = {"I": 1.0, "P": 0.4, "B": 0.0}
"""How much of a second field is predicted from the first."""
_OVERWRITTEN = {"I": 0.15, "P": 0.15, "B": 0.06}
"""Where a later picture's slices land in this one. Many fail, and a player conceals those."""
_FROM_ONE_SIDE = 0.6
"""The share of a B frame's macroblocks that use only one of its two references."""
_INTRA_FROM_NEIGHBOURS = 0.96

_POINTS = (8, 0, 12, 4, 10, 2, 14, 6, 9, 1, 13, 5, 11, 3, 15, 7)
"""Any few in a row are spread evenly."""

Grid = tuple[int, int]


class Errors(NamedTuple):
    """Of one frame. Each is a map, or one value for every macroblock."""

    own: FloatArray | float
    passed_on: FloatArray | float
    """What the frames that are predicted from it start from."""


def seed(frame: CodedFrame, codec: Codec, holes: FloatArray) -> FloatArray:
    """The errors that a frame's own holes make. `holes` has one map for each field."""
    first, second = holes if frame.header.structure == TOP_FIELD else holes[::-1]
    if len(frame.fields) > 1:
        second = np.maximum(second, first * _FROM_FIRST_FIELD[frame.header.type])
    errors: FloatArray = (first + second) / 2
    rows_each = len(frame.fields)  # a row of a field spans two of the frame
    for row in codec.overwritten_rows(frame.fields[-1]):
        band = errors[row * rows_each : (row + 1) * rows_each]
        np.maximum(band, _OVERWRITTEN[frame.header.type], out=band)
    return errors


def along_vectors(
    vectors: NDArray[Any], frame: LinkedFrame, sources: Sources, codec: Codec, grid: Grid
) -> Errors:
    """What a frame takes over from its sources. A macroblock without a vector is intra coded.

    A block takes the mean of the macroblocks that its match overlaps. Done anchor after anchor,
    that would blur a sharp edge over the whole picture. So an anchor passes on the value at one
    point of each match, and each anchor takes another. The edge then moves in whole steps, at the
    right mean speed: Glimm's random choice method.
    """
    past, future = (on_grid(each.errors, grid) for each in sources)
    from_neighbours = _INTRA_FROM_NEIGHBOURS if codec.predicts_within_picture else 0
    # No prediction crosses from one slice to another.
    has_slice_per_row = sum(map(len, frame.job.frame.fields)) >= grid[0]
    from_above = 0 if has_slice_per_row else from_neighbours / 2
    carry = partial(
        kernels.carry_errors, vectors, past, future, from_neighbours - from_above, from_above
    )
    own = _without_faintest(carry())
    if frame.anchor_number is None:
        return Errors(own, own)
    return Errors(own, _without_faintest(carry(_POINTS[frame.anchor_number % len(_POINTS)])))


def across_row_pairs(errors: FloatArray) -> FloatArray:
    """Where two rows of vectors may be the two fields of the same 32 lines."""
    paired, end = errors.copy(), len(errors) // 2 * 2
    paired[0:end:2] = paired[1:end:2] = (errors[0:end:2] + errors[1:end:2]) / 2
    return paired


def between(time: int, sources: Sources, grid: Grid) -> Errors:
    """The same for a frame whose vectors are not known. It takes more from the nearer source."""
    past, future = (on_grid(each.errors, grid) for each in sources)
    span = sources.future.time - sources.past.time
    progress = (time - sources.past.time) / span if span else 0
    errors = np.minimum((past + future) / 2, _FULL_DEPTH) * (1 - _FROM_ONE_SIDE)
    errors += np.minimum(past, _FULL_DEPTH) * (_FROM_ONE_SIDE * (1 - progress))
    errors += np.minimum(future, _FULL_DEPTH) * (_FROM_ONE_SIDE * progress)
    errors = _without_faintest(errors)
    return Errors(errors, errors)


def on_grid(errors: FloatArray | float, grid: Grid) -> FloatArray:
    """A map of another size belongs to a picture that junk has resized, and nothing of it holds."""
    if isinstance(errors, float):
        return np.full(grid, errors, np.float32)
    return errors if errors.shape == grid else np.ones(grid, np.float32)


def depth(errors: FloatArray) -> FloatArray:
    """On the scale of the twins' depth."""
    found: FloatArray = np.minimum(errors / _FULL_DEPTH, 1)
    return found


def _without_faintest(errors: FloatArray) -> FloatArray:
    kept: FloatArray = errors * (errors > _FAINTEST)
    return kept
