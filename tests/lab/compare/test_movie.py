import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from probe.lab.compare.movie.errors import ErrorMap, Original, joint_index
from probe.lab.compare.movie.gabor import responses
from probe.lab.compare.movie.least_squares import solve
from tests.support.clips import texture

SPLINE = ndimage.spline_filter(texture((256, 256)), output=np.float32)
TIMES = np.arange(33) - 16


def filmed(positions, side=72):
    """The scene as it lies at each offset down and to the right."""
    grid = np.indices((side, side)) + 92.0
    places = (grid - np.reshape(position, (2, 1, 1)) for position in positions)
    return np.stack([ndimage.map_coordinates(SPLINE, at, prefilter=False) for at in places])


PAN = filmed(np.outer(TIMES, (0, 1)))


@pytest.fixture(scope="module")
def indices():
    """Spatial, temporal and joint, against the pan."""
    original = Original(PAN)

    def of(video):
        spatial, temporal = (error.score() for error in original.errors(video.astype(np.float32)))
        return np.array([spatial, temporal, joint_index(spatial, temporal)])

    return of


def blurred(amount):
    return ndimage.gaussian_filter(PAN, (0, 0.4 * amount, 0.4 * amount))


def noisy(amount):
    return PAN + np.random.default_rng(1).normal(0, 3 * amount, PAN.shape)


def concealed(amount):
    """A band of rows is lost for some frames, in which it stays as it last was."""
    video = PAN.copy()
    video[16 - amount : 16 + amount, 32:40] = PAN[15 - amount, 32:40]
    return video


@pytest.mark.parametrize(
    ("number", "scale", "elevation", "azimuth", "reach"),
    [(1, 0, 0, 20, 8), (49, 1, 30, 110, 11), (104, 2, 60, 320, 16)],
)
def test_a_response_is_the_convolution_with_its_filter(number, scale, elevation, azimuth, reach):
    video = np.random.default_rng(0).uniform(0, 255, (33, 37, 43)).astype(np.float32)
    radius, (e, a) = 0.7 * np.pi / 2 ** (scale / 2), np.radians([elevation, azimuth])
    frequency = radius * np.array([np.cos(e) * np.cos(a), np.cos(e) * np.sin(a), np.sin(e)])
    sigma = (3 + 8**0.5) / radius
    t, x, y = np.indices((2 * reach + 1,) * 3) - reach
    offsets = np.array([x, y, t])
    bell = np.exp(-(offsets**2).sum(axis=0) / (2 * sigma**2)) / (sigma * (2 * np.pi) ** 0.5) ** 3
    kernel = bell * np.exp(1j * np.tensordot(frequency, offsets, 1))
    slopes = [kernel * (1j * u - k / sigma**2) for u, k in zip(frequency, offsets, strict=True)]
    around = video[16 - t, 17 - x, 25 - y]
    response = list(responses(video))[number]
    found = [plane[17 - reach, 25 - reach] for plane in (response.values, *response.derivatives())]
    expected = [(each * around).sum() for each in (kernel - 0.001 * bell, *slopes)]
    assert found == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("velocity", [(0, 1), (-1, 0), (0.5, -0.25), (1.5, 1.5), (0, 0)])
def test_the_flow_recovers_a_translation(velocity):
    flow = Original(filmed(np.outer(TIMES, velocity))).flow
    errors = np.linalg.norm(flow - np.reshape(velocity, (2, 1, 1)), axis=0)
    assert np.median(errors) < 0.02
    assert (errors < 0.1).mean() > 0.9


def test_a_copy_scores_zero(indices):
    assert indices(PAN).tolist() == [0, 0, 0]


@pytest.mark.parametrize("damaged", [blurred, noisy, concealed])
def test_each_index_rises_with_damage(indices, damaged):
    mild, fair, heavy = (indices(damaged(amount)) for amount in (1, 2, 4))
    assert (mild > 0).all()
    assert (fair > mild).all()
    assert (heavy > fair).all()


def test_frames_shown_out_of_turn_move_the_temporal_index_more_than_the_spatial_one(indices):
    spatial, temporal, _ = indices(filmed(np.outer(TIMES ^ 1, (0, 1))))
    assert temporal > spatial


def test_random_jitter_is_more_of_a_temporal_error_than_noise_is(indices):
    """Mild jitter leaves the temporal index the smaller, as the two have no common unit."""
    shaken = TIMES + np.random.default_rng(2).integers(-2, 3, len(TIMES))
    spatial, temporal, _ = indices(filmed(np.outer(shaken, (0, 1)))) / indices(noisy(4))
    assert temporal > 2 * spatial


def test_a_reversed_motion_scores_worse_than_a_freeze_and_never_below_zero(indices):
    assert indices(PAN[::-1])[1] > indices(np.repeat(PAN[16:17], 33, axis=0))[1] > 0
    assert ErrorMap(np.array([[1, 2.0]], np.float32), 26).score() > 1


@pytest.mark.parametrize("level", [0, 128])
def test_a_flat_original_has_finite_errors(level):
    flat = np.full((33, 53, 53), level, np.float32)
    original = Original(flat)
    assert not original.flow.any()
    assert np.isfinite([error.score() for error in original.errors(PAN[:, :53, :53])]).all()


def test_a_weighted_score_reads_the_salient_macroblocks_alone():
    errors = np.random.default_rng(3).uniform(0, 0.5, (34, 50)).astype(np.float32)
    saliency = np.zeros((5, 6))
    saliency[2, 3] = 7
    block = errors[32 - 23 : 48 - 23, 48 - 23 : 64 - 23]
    assert ErrorMap(errors, 23).score() == pytest.approx(errors.std(ddof=1) / (1 - errors.mean()))
    assert ErrorMap(errors, 23).score(saliency) == pytest.approx(
        block.std() / (1 - block.mean()), rel=1e-3
    )


@given(st.integers(0, 2**32 - 1), st.integers(1, 6))
def test_least_squares_agrees_with_the_singular_value_decomposition(seed, rank):
    generator = np.random.default_rng(seed)
    equations = generator.normal(size=(20, 9, rank)) @ generator.normal(size=(20, rank, 6)) / 3
    if rank == 6:  # conditions on both sides of the limit
        equations = generator.normal(size=(20, 9, 6))
    targets = generator.normal(size=(20, 9))
    normal = np.einsum("nki,nkj->ijn", equations, equations)
    solution = solve(normal, np.einsum("nki,nk->in", equations, targets))
    singular = np.linalg.svd(equations, compute_uv=False)
    expected = np.einsum("nik,nk->in", np.linalg.pinv(equations, 1e-9), targets)
    good = singular[:, 0] < 10 * singular[:, rank - 1]
    assert solution.dropped.tolist() == [6 - rank] * 20
    assert solution.well_conditioned.tolist() == good.tolist()
    assert solution.unknowns[:, good] == pytest.approx(expected[:, good], abs=1e-6)
