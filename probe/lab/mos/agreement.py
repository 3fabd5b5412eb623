"""How well predictions agree with opinion scores, judged on scores that the fit has not seen."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from probe.arrays import FloatArray, IntArray

Predictor = Callable[[FloatArray], FloatArray]
Fitter = Callable[[FloatArray, FloatArray, IntArray], Predictor]
"""Takes training values, scores and folds; the folds serve choices that need held-out points."""

DEFAULT_TOLERANCE = 0.125
"""The share of the scale beyond which an error is an outlier, where no interval is given."""


@dataclass(frozen=True, slots=True)
class Agreement:
    """The four criteria of Boujut 2012, V-C."""

    pearson: float
    spearman: float
    rmse: float
    outlier_ratio: float


def agreement(
    predicted: FloatArray, scores: FloatArray, tolerance: FloatArray | float
) -> Agreement:
    """Eqs. 8 and 9 of the face paper, Spearman's rho, and the share of errors over `tolerance`."""
    errors = predicted - scores
    return Agreement(
        pearson=correlation(predicted, scores),
        spearman=correlation(scipy.stats.rankdata(predicted), scipy.stats.rankdata(scores)),
        rmse=float(np.sqrt(np.mean(errors**2))),
        outlier_ratio=float(np.mean(np.abs(errors) > tolerance)),
    )


def content_folds(contents: Sequence[str]) -> IntArray:
    """A fold for each content, to leave one content out at a time."""
    folds = {content: fold for fold, content in enumerate(sorted(set(contents)))}
    return np.array([folds[content] for content in contents])


def ten_folds(values: FloatArray, scores: FloatArray) -> IntArray:
    """Ten folds that each span the scores. They do not depend on the order of the rows."""
    folds = np.empty(len(scores), np.intp)
    folds[np.lexsort((values, scores))] = np.arange(len(scores)) % 10
    return folds


def cross_validate(
    fit: Fitter, values: FloatArray, scores: FloatArray, folds: IntArray
) -> FloatArray:
    """Each score as predicted by a fit to the other folds."""
    predicted = np.empty(len(scores))
    for fold in np.unique(folds):
        held = folds == fold
        predicted[held] = fit(values[~held], scores[~held], folds[~held])(values[held])
    return predicted


def correlation(a: FloatArray, b: FloatArray) -> float:
    """Pearson's coefficient; 0 for a constant, which predicts nothing."""
    return float(np.corrcoef(a, b)[0, 1]) if np.ptp(a) > 0 and np.ptp(b) > 0 else 0.0
