"""Boujut 2012, eqs. 10 to 16, and the four criteria, against values worked by hand."""

import math

import numpy as np
import pytest

from probe.lab.mos import similarity
from probe.lab.mos.agreement import Agreement, agreement, cross_validate

VALUES, SCORES = np.array([0.0, 1, 3]), np.array([5.0, 3, 1])


def predict(at, decay):
    weights = similarity.log_similarity(VALUES, np.array([at]), decay)
    return similarity.weighted_average(weights, SCORES)[0]


def test_equations_10_and_13():
    assert predict(1, math.log(2)) == pytest.approx((5 / 2 + 3 + 1 / 4) / (1 / 2 + 1 + 1 / 4))


def test_far_from_every_point_the_nearest_one_decides():
    assert predict(1000, 500) == 1


def test_equation_14():
    assert similarity.decay_for(math.exp(-6), 3) == pytest.approx(2)


def test_equation_15_counts_the_criteria_that_get_no_worse():
    assert similarity.payoff(Agreement(0.9, 0.9, 0.4, 0.1), Agreement(0.91, 0.8, 0.3, 0.1)) == 3


def test_equation_16_recovers_a_cubic():
    x = np.linspace(-2, 3, 9)
    cubic = similarity.fit_cubic(x, x**3 - 2 * x + 1)
    assert cubic(np.array([4.0]))[0] == pytest.approx(57)


def test_lambda_is_lower_for_noisy_scores_than_for_exact_ones():
    values, folds = np.linspace(0, 4, 80), np.arange(80) % 10
    noise = np.random.default_rng(0).normal(0, 0.8, 80)
    exact, noisy = (similarity.choose_decay(values, 5 - values + n, folds, 0.5) for n in (0, noise))
    assert noisy < exact / 2


def test_the_four_criteria():
    found = agreement(np.array([1.0, 2, 3, 10]), np.array([1.0, 3, 2, 4]), tolerance=1)
    assert found.pearson == pytest.approx(13 / math.sqrt(50 * 5))
    assert found.spearman == pytest.approx(1 - 6 * 2 / (4 * 15))
    assert (found.rmse, found.outlier_ratio) == (pytest.approx(math.sqrt(38 / 4)), 0.25)


def test_no_prediction_has_seen_its_own_score():
    def mean_of_training(_values, scores, _folds):
        return lambda wanted: np.full(len(wanted), scores.mean())

    assert cross_validate(mean_of_training, VALUES, SCORES, np.arange(3)).tolist() == [2, 3, 4]
