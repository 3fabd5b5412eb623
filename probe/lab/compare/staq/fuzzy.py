"""The neuro-fuzzy mapping of section 3.5.2: three two-sided Gaussian rules with linear outputs.

Training is ANFIS's hybrid scheme: least squares for the outputs, then a gradient step for the
memberships, in turns.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from probe.arrays import FloatArray

RULES = 3
_EPOCHS = 30
_STEP = 0.01
_NARROWEST = 0.02
# Pulls each rule towards the one straight line, which is all that a rule without points has.
_RIDGE = 0.01
# Plateaus on the ends and the middle of the range, with flanks that cross at a half.
_EVEN_MEMBERSHIPS = np.array([(0.085, c - 0.15, 0.085, c + 0.15) for c in (0, 0.5, 1)])


@dataclass(frozen=True, slots=True)
class FuzzySystem:
    """Rules act on the input scaled from `input_range` to 0 and 1. Nothing is extrapolated."""

    input_range: tuple[float, float]
    output_range: tuple[float, float]
    memberships: FloatArray
    """For each rule the left deviation and centre, then the right deviation and centre."""
    outputs: FloatArray
    """For each rule the slope and intercept."""

    def __call__(self, values: FloatArray) -> FloatArray:
        terms = _terms(np.interp(values, self.input_range, (0, 1)), self.memberships)
        return np.asarray(np.clip(terms @ self.outputs.ravel(), *self.output_range))


def log_membership(x: FloatArray, memberships: FloatArray) -> FloatArray:
    """The logarithm of each two-sided Gaussian, which is 1 between its two centres."""
    left_deviation, left, right_deviation, right = memberships.T
    below, above = np.minimum(x[:, None] - left, 0), np.maximum(x[:, None] - right, 0)
    return np.asarray(-((below / left_deviation) ** 2 + (above / right_deviation) ** 2) / 2)


def fit_fuzzy(values: FloatArray, scores: FloatArray) -> FuzzySystem:
    span = (float(values.min()), float(values.max()))
    x = np.interp(values, span, (0, 1))
    memberships = _EVEN_MEMBERSHIPS.copy()
    for _ in range(_EPOCHS):
        outputs = _least_squares(x, scores, memberships)
        gradient = scipy.optimize.approx_fprime(
            memberships.ravel(), _squared_error, 1e-6, x, scores, outputs
        )
        memberships -= _STEP * gradient.reshape(RULES, 4) / max(np.linalg.norm(gradient), 1e-6)
        memberships[:, ::2] = np.maximum(memberships[:, ::2], _NARROWEST)
    outputs = _least_squares(x, scores, memberships).reshape(RULES, 2)
    return FuzzySystem(span, (float(scores.min()), float(scores.max())), memberships, outputs)


def _terms(x: FloatArray, memberships: FloatArray) -> FloatArray:
    """What each slope and intercept is multiplied by."""
    strengths = scipy.special.softmax(log_membership(x, memberships), axis=1)
    return np.asarray(np.stack([strengths * x[:, None], strengths], axis=-1)).reshape(len(x), -1)


def _least_squares(x: FloatArray, scores: FloatArray, memberships: FloatArray) -> FloatArray:
    line = np.linalg.lstsq(np.vander(x, 2), scores, rcond=None)[0]
    terms, prior = _terms(x, memberships), np.tile(line, RULES)
    normal = terms.T @ terms + _RIDGE * np.eye(len(prior))
    return np.linalg.solve(normal, terms.T @ scores + _RIDGE * prior)


def _squared_error(
    memberships: FloatArray, x: FloatArray, scores: FloatArray, outputs: FloatArray
) -> float:
    return float(np.square(_terms(x, memberships.reshape(RULES, 4)) @ outputs - scores).sum())
