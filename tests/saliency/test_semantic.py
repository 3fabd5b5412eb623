import math

import pytest

from probe.saliency.faces import Face
from probe.saliency.semantic import face_gaussian, face_saliency, median_faces


def test_a_large_face_has_its_box_as_deviations():
    bump = face_gaussian(Face(0.25, 0.45, 0.2, 0.3), (10, 10), aspect=1)
    assert (bump[4, 2], bump[4, 4], bump[7, 2]) == pytest.approx((1, 0.60653, 0.60653), abs=1e-5)


def test_a_small_face_spreads_over_two_degrees():
    # A cell is 1.8925 degrees square.
    bump = face_gaussian(Face(0.125, 0.45, 0.01, 0.01), (10, 20), aspect=2)
    assert (bump[5, 2], bump[4, 3]) == pytest.approx([math.exp(-(1.8925**2) / 8)] * 2, abs=1e-4)


def test_faces_are_summed_and_divided_by_the_maximum():
    left, right = Face(0.05, 0.5, 0.12, 0.2), Face(0.95, 0.5, 0.12, 0.2)
    saliency = face_saliency([left, left, right], (1, 10), aspect=1)
    assert (saliency[0, 0], saliency[0, 9]) == pytest.approx((1, 0.5))
    assert not face_saliency([], (1, 10), aspect=1).any()


def test_the_median_bridges_a_miss_and_drops_a_phantom():
    first, last = Face(0.3, 0.5, 0.1, 0.2, 0.9), Face(0.34, 0.5, 0.1, 0.2, 0.7)
    (face,) = median_faces([[first], [Face(0.8, 0.2, 0.1, 0.2, 0.99)], [last]])
    assert (face.x, face.confidence) == pytest.approx((0.32, 0.7))


def test_two_faces_side_by_side_stay_two():
    pair = [Face(0.3, 0.5, 0.1, 0.2), Face(0.38, 0.5, 0.1, 0.2)]
    assert median_faces([pair, pair, pair[::-1]]) == pair
