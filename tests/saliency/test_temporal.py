from unittest import mock

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import ndimage

from probe.saliency import temporal
from probe.video.motion import MotionField
from tests.support.scenes import texture


def field_of(velocity):
    return MotionField(np.float32(velocity), np.ones(velocity.shape[1:], bool))


def test_the_affine_model_takes_x_in_its_fifth_term():
    # The four blocks lie a quarter of the picture from its centre.
    right, down = temporal.affine_motion(np.array([[1, 4, 8], [2, 12, 0]]), (2, 2))
    assert right.tolist() == [[-2, 0], [2, 4]]
    assert down.tolist() == [[-1, 5], [-1, 5]]


def test_the_fit_finds_the_camera_behind_an_object_that_fills_a_third():
    theta = np.array([[0.2, 0.1, -0.05], [-0.1, 0.05, 0.1]])
    velocity = temporal.affine_motion(theta, (36, 45))
    velocity[:, 5:30, 3:24] += 0.8
    assert temporal.fit_affine(field_of(velocity)) == pytest.approx(theta, abs=1e-3)


def test_residual_speed_is_in_degrees_at_three_picture_heights():
    velocity = np.full((2, 9, 9), 0.7)
    velocity[:, 4, 4] += (0.3, -0.4)
    speed = temporal.residual_speed(field_of(velocity))
    assert speed[4, 4] == pytest.approx(0.5 * 18.925, abs=0.01)
    assert np.delete(speed, 40).max() < 0.01


@pytest.mark.parametrize("known", [0, 1, 4])
def test_a_picture_with_hardly_any_vectors_has_no_residual(known):
    mask = (np.arange(16) < known).reshape(4, 4)
    field = MotionField(np.ones((2, 4, 4), np.float32) * mask, mask)
    assert temporal.residual_speed(field).max() < 0.05


def test_dalys_curve_rises_holds_and_falls():
    speeds = np.array([0, 3, 6, 18, 30, 55, 80, 200])
    assert temporal.speed_sensitivity(speeds).tolist() == [0, 0.5, 1, 1, 1, 0.5, 0, 0]


def test_intra_blocks_take_the_earlier_vector():
    now = MotionField(np.float32([[[1, 0, 0]]] * 2), np.array([[True, False, False]]))
    earlier = MotionField(np.float32([[[5, 6, 0]]] * 2), np.array([[True, True, False]]))
    filled = temporal.fill_intra(now, earlier)
    assert filled.velocity[0].tolist() == [[1, 6, 0]]
    assert filled.known.tolist() == [[True, True, False]]


def test_motion_counts_in_a_flat_object_but_not_in_flat_sky():
    luma = texture(100, 100, grain=1)
    luma[:30] = luma[50:80, 30:60] = 0.5
    velocity = np.zeros((2, 10, 10))
    velocity[0, 0, 4] = velocity[0, 6, 4] = 0.5
    saliency = temporal.temporal_saliency(field_of(velocity), luma)
    assert (saliency[0, 4], saliency[6, 4]) == (0, 1)


GRIDS = array_shapes(min_dims=2, max_dims=2, max_side=20)
# Near three in five, the flat blocks form long and winding paths.
FLAT = st.sampled_from([False, False, True, True, True])
STAIRS = np.pad(np.eye(9, dtype=bool) | np.eye(9, k=1, dtype=bool), ((0, 1), (1, 1)))


@given(arrays(bool, GRIDS, elements=FLAT, fill=st.nothing()))
@example(STAIRS)
def test_the_background_is_what_scipy_connects_to_the_border(flat):
    labels = ndimage.label(flat)[0]
    border = np.r_[labels[0], labels[-1], labels[:, 0], labels[:, -1]]
    with mock.patch.object(temporal, "resize", return_value=np.float32(~flat)):
        found = temporal.flat_background(np.zeros((4, 4)), flat.shape)
    assert np.array_equal(found, flat & np.isin(labels, border))
