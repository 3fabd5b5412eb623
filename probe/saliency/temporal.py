"""Temporal saliency: motion that the camera does not explain (Boujut 2012, II-B)."""

import numpy as np

from probe.arrays import BoolArray, FloatArray
from probe.saliency.geometry import HEIGHT_DEG, centres, resize
from probe.video.motion import MotionField

_FIT_BLOCKS = 600
_FIT_ROUNDS = 4
_TUKEY_CUTOFF = 3.0
"""In median residuals."""
_STILL = 0.01
"""Picture heights per second: an error that never makes a block an outlier."""
_FLAT_ENERGY = (2 / 255) ** 2


def temporal_saliency(field: MotionField, luma: FloatArray) -> FloatArray:
    """The paper's temporal map, on the field's grid."""
    return speed_sensitivity(residual_speed(field) * ~flat_background(luma, field.known.shape))


def affine_motion(theta: FloatArray, shape: tuple[int, ...]) -> FloatArray:
    """The camera's motion at every block, from (a1, a2, a3), (a4, a5, a6): Boujut 2012, eq. 3.

    The paper prints y - y0 twice; a5 takes x - x0.
    """
    return (theta @ _positions(shape)).reshape(2, *shape)


def fit_affine(field: MotionField) -> FloatArray:
    """The parameters of eq. 3, by least squares reweighted with Tukey's biweight."""
    known = np.flatnonzero(field.known)
    known = known[:: known.size // _FIT_BLOCKS | 1]
    theta = np.zeros((2, 3), np.float32)
    if not known.size:
        return theta
    positions = _positions(field.known.shape)[:, known]
    velocity = field.velocity.reshape(2, -1)[:, known]
    middle = known.size // 2
    theta[:, 0] = np.partition(velocity, middle)[:, middle]
    for _ in range(_FIT_ROUNDS):
        error = np.hypot(*(velocity - theta @ positions))
        cutoff = _TUKEY_CUTOFF * np.partition(error, middle)[middle] + _STILL
        weighted = positions * np.maximum(1 - (error / cutoff) ** 2, 0) ** 2
        # The ridge keeps a single row or column of blocks solvable.
        normal = weighted @ positions.T + 1e-4 * np.eye(3, dtype=np.float32)
        theta = np.linalg.solve(normal, weighted @ velocity.T).T
    return theta


def residual_speed(field: MotionField) -> FloatArray:
    """Each block's speed against the camera's motion, in degrees a second: Boujut 2012, eq. 4."""
    right, down = affine_motion(fit_affine(field), field.known.shape) - field.velocity
    speed: FloatArray = np.sqrt(right * right + down * down) * field.known * HEIGHT_DEG
    return speed


def speed_sensitivity(speed: FloatArray) -> FloatArray:
    """How strongly motion at `speed` (deg/s) draws the eye: Boujut 2012, eq. 5.

    The printed slopes do not meet the plateau; these do.
    """
    return np.interp(speed, (0, 6, 30, 80), (0, 1, 1, 0)).astype(np.float32)


def fill_intra(field: MotionField, earlier: MotionField | None) -> MotionField:
    """Blocks without a vector take the one at their place in an earlier picture."""
    if earlier is None or earlier.known.shape != field.known.shape:
        return field
    velocity = np.where(field.known, field.velocity, earlier.velocity)
    return MotionField(velocity, field.known | earlier.known)


def flat_background(luma: FloatArray, shape: tuple[int, ...]) -> BoolArray:
    """Blocks of low gradient energy that reach the border through others like them."""
    down, across = np.diff(luma, axis=0)[:, 1:], np.diff(luma, axis=1)[1:]
    flat = resize(down * down + across * across, (shape[0], shape[1])) < _FLAT_ENERGY
    grown = flat.copy()
    grown[1:-1, 1:-1] = False
    while True:
        wider = _spread_along_rows(_spread_along_rows(grown, flat).T, flat.T).T
        if np.array_equal(wider, grown):
            return grown
        grown = wider


def _spread_along_rows(seeds: BoolArray, allowed: BoolArray) -> BoolArray:
    """Every unbroken run of `allowed` that holds a seed."""
    starts = ~allowed
    starts[:, 0] = True
    run = starts.cumsum().reshape(allowed.shape)
    seeded = np.zeros(run[-1, -1] + 1, np.bool_)
    seeded[run[seeds]] = True
    spread: BoolArray = seeded[run] & allowed
    return spread


def _positions(shape: tuple[int, ...]) -> FloatArray:
    """1, x - x0 and y - y0 for every block, in shares of the picture from its centre."""
    positions = np.ones((3, *shape), np.float32)
    positions[1] = centres(shape[1]) - 0.5
    positions[2] = centres(shape[0])[:, np.newaxis] - 0.5
    return positions.reshape(3, -1)
