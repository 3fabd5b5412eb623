"""The C loops against their NumPy form, and that against values worked by hand.

It needs only NumPy, Hypothesis and the package, so that it also runs alone on an emulated receiver.
"""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from probe import kernels

SHAPES = [(1, 1), (16, 16), (17, 33), (3, 100), (100, 3), (72, 250)]
compiled = pytest.mark.skipif(not kernels.COMPILED, reason="the C extension was not built")
# The profile in conftest.py does not travel with this file.
repeatable = settings(
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
    max_examples=50,
)


def picture(shape, seed=0):
    """A view into a wider buffer, as a decoder's plane is."""
    padded = np.random.default_rng(seed).integers(0, 256, (shape[0], shape[1] + 7), np.uint8)
    return padded[:, : shape[1]]


@pytest.mark.parametrize("sobel", [kernels.block_sobel, kernels.block_sobel_numpy])
def test_a_step_of_ten_has_a_magnitude_of_forty_on_both_sides(sobel):
    luma = np.zeros((16, 32), np.uint8)
    luma[:, 8:] = 10
    sums, peak = sobel(luma)
    assert (sums.tolist(), peak) == ([[2 * 16 * 40, 0]], 40)


@pytest.mark.parametrize(
    "differences", [kernels.block_differences, kernels.block_differences_numpy]
)
def test_the_largest_difference_does_not_overflow(differences):
    black = np.zeros((20, 16), np.uint8)
    assert differences(black, black + 255).tolist() == [[255 * 256], [255 * 64]]


def assert_c_equals_numpy(first, second):
    expected = kernels.block_differences_numpy(first, second)
    np.testing.assert_array_equal(kernels.block_differences(first, second), expected)
    for ours, oracle in zip(
        kernels.block_sobel(first), kernels.block_sobel_numpy(first), strict=True
    ):
        np.testing.assert_allclose(ours, oracle, rtol=1e-5)


@st.composite
def pairs_of_planes(draw):
    """Of one size, each with a stride of its own."""
    height, width = draw(array_shapes(min_dims=2, max_dims=2, max_side=70))
    buffers = arrays(np.uint8, st.tuples(st.just(height), st.integers(width, width + 9)))
    return draw(buffers)[:, :width], draw(buffers)[:, :width]


@compiled
@pytest.mark.parametrize("shape", SHAPES)
def test_the_c_loops_equal_numpy_on_noise(shape):
    assert_c_equals_numpy(picture(shape), picture(shape, 1))


@compiled
@repeatable
@given(pairs_of_planes())
def test_the_c_loops_equal_numpy_at_any_size_and_stride(planes):
    assert_c_equals_numpy(*planes)


@compiled
@pytest.mark.parametrize(
    "wrong", [picture((8, 9)), picture((8, 16))[:, ::2], np.zeros((8, 8), np.uint16), np.zeros(64)]
)
def test_the_c_loops_refuse_what_is_no_matching_plane(wrong):
    with pytest.raises(ValueError, match=r"size|bytes"):
        kernels.block_differences(picture((8, 8)), wrong)


@pytest.mark.parametrize("find", [kernels.find_start_code, kernels.find_start_code_plainly])
def test_a_start_code_is_found_at_every_place_but_only_within_the_bounds(find):
    for at in range(400):
        data = b"\1" * at + b"\0\0\1" + b"\0\2" * 150
        assert [find(data, 0, end) for end in (10_000, at + 3, at + 2, -1)] == [at, at, -1, -1]
        assert [find(data, start, len(data)) for start in (at, at + 1, 10_000)] == [at, -1, -1]


@compiled
@repeatable
@given(
    parts=st.lists(st.sampled_from([b"\0", b"\0\0", b"\1", b"\xff" * 61]), max_size=40),
    start=st.integers(0, 600),
    end=st.integers(0, 900),
)
def test_the_search_in_c_equals_python_s(parts, start, end):
    data = b"".join(parts)
    assert kernels.find_start_code(data, start, end) == data.find(b"\0\0\1", start, end)


def vectors_of(*rows):
    """Each is (source, w, h, src_x, src_y, dst_x, dst_y)."""
    return np.array(list(rows), kernels.VECTOR)


carries = pytest.mark.parametrize("carry", [kernels.carry_errors, kernels.carry_errors_numpy])


@carries
def test_a_macroblock_takes_the_errors_that_its_blocks_overlap(carry):
    past, future = np.float32([[1, 0, 0], [0, 0, 0]]), np.float32([[0, 0, 0], [0, 0, 0.5]])
    vectors = vectors_of(
        (-1, 16, 16, 12, 16, 8, 8),  # three quarters across and half down on the damaged one
        (-1, 16, 16, 8, 8, 24, 8),  # the mean of the past and the future
        (1, 16, 16, 40, 24, 24, 8),
        (-1, 16, 8, -90, -90, 40, 4),  # a match outside is at the edge, and this is half its area
        (-1, 16, 8, 40, 12, 40, 12),
        (-1, 16, 16, 8, 8, 8, 40),  # below the grid
    )
    assert carry(vectors, past, future, 0, 0).tolist() == [[0.375, 0.75, 0.5], [0, 0, 0]]


@carries
@pytest.mark.parametrize(
    ("shares", "expected"),
    [((0.25, 0.25), [[1, 0.5], [0.5, 0.25]]), ((0.5, 0), [[1, 0.5], [0, 0]])],
)
def test_an_intra_macroblock_takes_the_errors_of_its_neighbours(carry, shares, expected):
    past = np.ones((2, 2), np.float32)
    assert carry(vectors_of((-1, 16, 16, 8, 8, 8, 8)), past, past, *shares).tolist() == expected


@compiled
@pytest.mark.parametrize("shape", [(1, 1), (1, 7), (9, 1), (12, 20)])
@pytest.mark.parametrize("shares", [(0, 0), (0.96, 0), (0.48, 0.48)])
@pytest.mark.parametrize("point", [None, 0, 9, 15])
def test_c_carries_errors_as_numpy_does_whatever_the_vectors(shape, shares, point):
    random = np.random.default_rng(0)
    past, future = random.random((2, *shape), np.float32)
    vectors = np.zeros(4 * past.size, kernels.VECTOR)
    vectors["source"] = random.choice((-1, 1), len(vectors))
    for name in ("w", "h"):
        vectors[name] = random.choice((0, 5, 8, 8, 16, 16, 200), len(vectors))
    for axis, cells in zip("yx", shape, strict=True):
        vectors[f"dst_{axis}"] = random.integers(-4, 16 * cells + 4, len(vectors))
        vectors[f"src_{axis}"] = random.integers(-40, 16 * cells + 40, len(vectors))
    vectors["src_x"][::9], vectors["src_y"][::7] = -32768, 32767
    expected = kernels.carry_errors_numpy(vectors, past, future, *shares, point)
    found = kernels.carry_errors(vectors, past, future, *shares, point)
    np.testing.assert_allclose(found, expected, atol=1e-5)


@carries
def test_with_a_point_a_block_takes_one_macroblock_as_often_as_it_overlaps_it(carry):
    past, moved = np.float32([[0, 1]]), vectors_of((-1, 16, 16, 8 + 6, 8, 8, 8))
    taken = [carry(moved, past, past, 0, 0, point)[0, 0] for point in range(16)]
    assert taken == [0] * 10 + [1] * 6
