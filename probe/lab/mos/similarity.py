"""Predicting a score from a metric: Boujut 2012, section IV."""

import math
from collections.abc import Callable

import numpy as np

from probe.arrays import FloatArray, IntArray
from probe.lab.mos.agreement import Agreement, agreement

_LEAST_SIMILARITIES = (math.exp(-1), math.exp(-200))
"""The range of eq. 12's epsilon that the search covers; the first is the paper's plain eq. 11."""
_BISECTIONS = 8
_DERIVATIVE_STEP = 1.2
_MAJORITY = 3


def log_similarity(known: FloatArray, wanted: FloatArray, decay: float) -> FloatArray:
    """The logarithm of eq. 13, with `decay` as lambda, shaped [wanted, known]."""
    distance: FloatArray = np.abs(wanted[:, np.newaxis] - known)
    return -decay * distance


def weighted_average(log_weights: FloatArray, scores: FloatArray) -> FloatArray:
    """Eq. 10. Each row's largest weight is scaled to 1, so that they cannot all underflow."""
    weights = np.exp(log_weights - log_weights.max(1, keepdims=True))
    average: FloatArray = weights @ scores / weights.sum(1)
    return average


def decay_for(least_similarity: float, largest_distance: float) -> float:
    """Eq. 14: the lambda at which the farthest points have the similarity of eq. 12."""
    return -math.log(least_similarity) / largest_distance


def payoff(at: Agreement, above: Agreement) -> int:
    """Eq. 15: how many of the four criteria get no worse as lambda rises."""
    return sum(
        (
            above.pearson >= at.pearson,
            above.spearman >= at.spearman,
            above.rmse <= at.rmse,
            above.outlier_ratio <= at.outlier_ratio,
        )
    )


def held_out(values: FloatArray, scores: FloatArray, folds: IntArray, decay: float) -> FloatArray:
    """Each score as eq. 10 predicts it from the other folds."""
    log_weights = log_similarity(values, values, decay)
    log_weights[folds[:, np.newaxis] == folds] = -np.inf
    return weighted_average(log_weights, scores)


def choose_decay(
    values: FloatArray, scores: FloatArray, folds: IntArray, tolerance: float
) -> float:
    """Lambda by bisection: it rises while most criteria gain on held-out points.

    The RMSE breaks a tie. On the training points themselves, lambda would rise without end.
    """

    def judge(decay: float) -> Agreement:
        return agreement(held_out(values, scores, folds, decay), scores, tolerance)

    low, high = (decay_for(least, float(np.ptp(values)) or 1) for least in _LEAST_SIMILARITIES)
    for _ in range(_BISECTIONS):
        middle = math.sqrt(low * high)
        at, above = judge(middle), judge(middle * _DERIVATIVE_STEP)
        gains = payoff(at, above) + (above.rmse <= at.rmse) >= _MAJORITY
        low, high = (middle, high) if gains else (low, middle)
    return math.sqrt(low * high)


def fit_cubic(values: FloatArray, scores: FloatArray) -> Callable[[FloatArray], FloatArray]:
    """Eq. 16, the baseline, by least squares; of lower degree with under four distinct values."""
    middle = values.mean()
    terms = min(4, np.unique(values).size)
    coefficients = np.linalg.lstsq(np.vander(values - middle, terms), scores, rcond=None)[0]
    return lambda wanted: np.polyval(coefficients, wanted - middle)
