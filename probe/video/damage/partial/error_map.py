"""The error map: for each macroblock, the share of its prediction that goes back to lost data.

It is 1 in a hole. A predicted macroblock takes the mean of the places that it is predicted from, so
a map thins out as the damage itself does. The paper's map is the places where this one is not 0.

The shares below were fitted to the twins' scores on `python -m tools.single_bursts --bursts 24`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from probe import kernels
from probe.arrays import FloatArray
from probe.video.damage.partial.references import Sources, Trace
from probe.video.frames.coded import CodedFrame
from probe.video.syntax.codec import Codec
from probe.video.syntax.header import TOP_FIELD

_FULL_DEPTH = 0.37
"""A macroblock with so much of its prediction lost is as good as lost itself."""
_FAINTEST = 0.004
"""Less is under one grey level, and counts as healed."""
_FRINGE = np.float32(0.01)
_FROM_FIRST_FIELD = {"I": 1.0, "P": 0.4, "B": 0.0}
"""How much of a second field is predicted from the first."""
_OVERWRITTEN = {"I": 1.0, "P": 1.0, "B": 0.06}
"""Where a later picture's slices land in this one. In a B frame they mostly fit its references."""
_FROM_ONE_SIDE = 0.6
"""The share of a B frame's macroblocks that use only one of its two references."""
_INTRA_FROM_NEIGHBOURS = 0.96

Grid = tuple[int, int]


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
    vectors: NDArray[Any], sources: Sources, frame: CodedFrame, codec: Codec, grid: Grid
) -> FloatArray:
    """What a frame takes over from its sources. A macroblock without a vector is intra coded."""
    past, future = (on_grid(each, grid) for each in sources)
    from_neighbours = _INTRA_FROM_NEIGHBOURS if codec.predicts_within_picture else 0
    # No prediction crosses from one slice to another.
    has_slice_per_row = sum(map(len, frame.fields)) >= grid[0]
    from_above = 0 if has_slice_per_row else from_neighbours / 2
    errors = kernels.carry_errors(vectors, past, future, from_neighbours - from_above, from_above)
    return _without_faintest(errors)


def between(time: int, sources: Sources, grid: Grid) -> FloatArray:
    """The same for a frame whose vectors are not known. It takes more from the nearer source."""
    past, future = (on_grid(each, grid) for each in sources)
    span = sources.future.time - sources.past.time
    progress = (time - sources.past.time) / span if span else 0
    errors = np.minimum((past + future) / 2, _FULL_DEPTH) * (1 - _FROM_ONE_SIDE)
    errors += np.minimum(past, _FULL_DEPTH) * (_FROM_ONE_SIDE * (1 - progress))
    errors += np.minimum(future, _FULL_DEPTH) * (_FROM_ONE_SIDE * progress)
    return _with_fringe(_without_faintest(errors))


def on_grid(trace: Trace, grid: Grid) -> FloatArray:
    """A map of another size belongs to a picture that junk has resized, and nothing of it holds."""
    if isinstance(trace.errors, float):
        return np.full(grid, trace.errors, np.float32)
    return trace.errors if trace.errors.shape == grid else np.ones(grid, np.float32)


def depth(errors: FloatArray) -> FloatArray:
    """On the scale of the twins' depth."""
    found: FloatArray = np.minimum(errors / _FULL_DEPTH, 1)
    return found


def _without_faintest(errors: FloatArray) -> FloatArray:
    kept: FloatArray = errors * (errors > _FAINTEST)
    return kept


def _with_fringe(errors: FloatArray) -> FloatArray:
    """Unknown motion may have carried some of the damage into the next macroblock."""
    inner = errors > _FRINGE
    grown = inner.copy()
    grown[1:] |= inner[:-1]
    grown[:-1] |= inner[1:]
    grown[:, 1:] |= inner[:, :-1]
    grown[:, :-1] |= inner[:, 1:]
    fringed: FloatArray = np.maximum(errors, grown * _FRINGE)
    return fringed
