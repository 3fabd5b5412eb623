"""From impairments and their opinion scores to the points of a MOS table."""

from dataclasses import dataclass

import numpy as np
import scipy

from probe.arrays import FloatArray, IntArray
from probe.errors import ProbeError
from probe.lab.mos.agreement import DEFAULT_TOLERANCE, ten_folds
from probe.lab.mos.similarity import choose_decay, held_out, log_similarity, weighted_average
from probe.quality.mos_table import BEST_MOS, WORST_MOS, Point

ASSUMED_CLEAN_MOS = 4.7
TOLERANCE = DEFAULT_TOLERANCE * (BEST_MOS - WORST_MOS)

_MEASURED_POINTS = 25
_ASSUMED_POINTS = 12
_MARGIN = 0.05
"""Room at both ends of the scale, for the MOS to go on rising and falling beyond the scores."""
_TILT = 0.02
_NARROWEST_RANGE = 1.01


@dataclass(frozen=True, slots=True)
class Scale:
    """The ends of an opinion scale. The best is the lower number on a scale of annoyance."""

    worst: float = WORST_MOS
    best: float = BEST_MOS

    def to_mos(self, scores: FloatArray) -> FloatArray:
        return WORST_MOS + (scores - self.worst) * (BEST_MOS - WORST_MOS) / (self.best - self.worst)

    def from_mos(self, mos: FloatArray) -> FloatArray:
        return self.worst + (mos - WORST_MOS) * (self.best - self.worst) / (BEST_MOS - WORST_MOS)


@dataclass(frozen=True, slots=True)
class Curve:
    points: tuple[Point, ...]
    decay: float
    """Lambda, per unit of the impairment's natural logarithm."""


def can_fit(impairments: FloatArray) -> bool:
    """Whether there are at least two clearly different degrees of damage."""
    damaged = impairments[impairments > 0]
    return bool(damaged.size and damaged.max() >= _NARROWEST_RANGE * damaged.min())


def fit_curve(impairments: FloatArray, mos: FloatArray, folds: IntArray) -> Curve:
    """The similarity-weighted average over log impairment, made to fall strictly.

    Clean clips, if any, set the MOS at impairment 0.
    """
    damaged = impairments > 0
    if not can_fit(impairments):
        raise ProbeError("the damaged clips are too few or too alike to fit; rate a wider range")
    values, scores, folds = np.log(impairments[damaged]), mos[damaged], folds[damaged]
    if np.unique(folds).size < 2:
        folds = ten_folds(values, scores)
    decay = choose_decay(values, scores, folds, TOLERANCE)
    places = np.linspace(values.min(), values.max(), _MEASURED_POINTS)
    average = weighted_average(log_similarity(values, places, decay), scores)
    falling = scipy.optimize.isotonic_regression(average, increasing=False).x
    falling = falling.clip(WORST_MOS + _MARGIN + _TILT, BEST_MOS - _MARGIN - _TILT)
    falling += np.linspace(_TILT, -_TILT, places.size)
    # Errors scatter more than scores do, so they are averaged over a wider neighbourhood.
    squares = np.square(held_out(values, scores, folds, decay) - scores)
    spread = np.sqrt(weighted_average(log_similarity(values, places, decay / 4), squares))
    measured = [_point(*row) for row in zip(np.exp(places), falling, spread, strict=True)]
    clean_mos = ASSUMED_CLEAN_MOS if damaged.all() else float(mos[~damaged].mean())
    return Curve((*_toward_clean(measured[0], clean_mos), *measured), decay)


def _toward_clean(mildest: Point, clean_mos: float) -> list[Point]:
    """Below the mildest rated damage, the loss of MOS is taken to go as its square root."""
    drop = max(clean_mos - mildest.mos, _MARGIN)
    shares = [0.0, *(2.0**-step for step in range(_ASSUMED_POINTS, 0, -1))]
    return [
        _point(
            mildest.impairment * share,
            min(mildest.mos + drop * (1 - share**0.5), BEST_MOS),
            mildest.uncertainty,
        )
        for share in shares
    ]


def _point(impairment: float, mos: float, uncertainty: float) -> Point:
    return Point(float(f"{impairment:.6g}"), round(float(mos), 5), round(float(uncertainty), 3))
