"""Boujut 2012, eqs. 8 and 9, against values worked by hand and against SciPy's Sobel filter."""

import av
import numpy as np
import pytest
from hypothesis import assume, example, given
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import ndimage

from probe.quality import wmber
from probe.quality.scorer import Scorer
from probe.video.picture import DecodedPicture

DAMAGE = np.array([[True, False], [False, True]])
GRADIENT = np.array([[0.5, 0.2], [0.1, 0.25]])
SALIENCY = np.array([[4.0, 1.0], [3.0, 2.0]])


@given(arrays(np.uint8, array_shapes(min_dims=2, max_dims=2, max_side=50)))
@example(np.random.default_rng(0).integers(0, 256, (24, 32), np.uint8))
def test_equation_8_is_the_mean_sobel_magnitude_over_the_maximum(luma):
    magnitude = np.hypot(*(ndimage.sobel(luma * 1.0, axis, mode="nearest") for axis in (0, 1)))
    assume(magnitude.any())
    tops, lefts = (range(0, side, 16) for side in luma.shape)
    means = [[magnitude[y : y + 16, x : x + 16].mean() for x in lefts] for y in tops]
    np.testing.assert_allclose(wmber.block_gradient(luma), means / magnitude.max(), rtol=1e-5)


def test_equation_9_and_its_relatives():
    assert wmber.wmber(DAMAGE, GRADIENT, SALIENCY) == pytest.approx(1 - (2 + 0.5) / 10)
    assert wmber.wmber_normalised(DAMAGE, GRADIENT, SALIENCY) == pytest.approx(1 - 2.5 / 3)
    assert wmber.weighted_share(DAMAGE, SALIENCY) == pytest.approx(0.6)
    depth = np.array([[1, 0], [0, 0.5]])
    visible = (4 * 0.0625 + 0.5 * 2 * 0.31640625) / 10
    assert wmber.visible_share(depth, GRADIENT, SALIENCY) == pytest.approx(visible)


def test_no_damage_is_exactly_one():
    assert wmber.wmber(np.zeros((2, 2), bool), GRADIENT, SALIENCY) == 1


def test_a_damaged_flat_frame_is_not_flawless():
    gradient, everywhere = wmber.block_gradient(np.zeros((32, 32), np.uint8)), np.ones((2, 2))
    assert wmber.wmber(everywhere > 0, gradient, SALIENCY) == 0
    assert wmber.visible_share(everywhere, gradient, SALIENCY) == 1


@pytest.mark.parametrize("saliency", ["default", "spatial", "square"])
def test_the_same_damage_costs_more_on_a_red_object_than_on_its_grey_mirror_image(saliency):
    planes = np.full((3, 288, 512), 128, np.uint8)
    planes[0] = np.tile(np.random.default_rng(0).integers(100, 140, (16, 16)), (18, 32))
    planes[1:, 112:176, 128:192] = [[[90]], [[220]]]
    frame = av.VideoFrame.from_ndarray(planes, "yuv444p")
    costs = []
    for left in (8, 20):
        depth = np.zeros((18, 32), np.float32)
        depth[7:11, left : left + 4] = 1
        scorer = Scorer(saliency, None)
        score = scorer.weigh(DecodedPicture(frame, 0, 0.04, 0.04, 0.04), depth).score
        costs.append((1 - score.wmber, score.visible_share, score.damaged_share))
    (on_wmber, on_visible, on_share), (off_wmber, off_visible, off_share) = costs
    assert (on_wmber > 2 * off_wmber, on_visible > 2 * off_visible) == (True, True)
    assert on_share == off_share


def test_damage_where_nothing_has_weight_counts_by_its_area():
    assert wmber.weighted_share(DAMAGE, np.zeros((2, 2))) == 0.5


def test_the_strongest_texture_hides_damage_unless_the_frame_has_no_other():
    depth, gradient = np.array([[1.0, 0], [0, 0]]), np.array([[1, 0.5], [0.5, 0.5]])
    assert wmber.visible_share(depth, gradient, SALIENCY) == 0
    assert wmber.visible_share(depth, np.ones((2, 2)), SALIENCY) == pytest.approx(0.4)


def test_a_gradient_that_is_rounded_up_gives_no_negative_score():
    assert wmber.wmber(np.ones((2, 2), bool), np.full((2, 2), 1 + 1e-7), SALIENCY) == 0
