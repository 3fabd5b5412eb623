"""From the video stage's findings on a frame to its score, by the formulas of docs/method.md."""

from dataclasses import asdict, replace
from types import SimpleNamespace

import av
import numpy as np
import pytest

from probe.quality.records import FrameScore
from probe.quality.scorer import Scorer, Weighing, weighed
from probe.video.damage.frame_damage import FrameDamage
from probe.video.damage.reach import Reach
from probe.video.picture import DecodedPicture, FrameMaps, grid_shape
from tests.support.scenes import moving_patch, picture_of

MEASURED = FrameScore(0, 0, None, False, 0.25, 0.9, 0.8, 0.3, visible_share=0.1)
UNSEEN = FrameScore(7, 0.04, "P", False, 1, 0, 0, 1, losses=3, visible_share=1)


def finding(pts=7, *, period=3600, lost=False, reach=(0, 0), measured=None, **flags):
    frame = SimpleNamespace(pts=pts, period=period, lost=lost, header=SimpleNamespace(type="P"))
    weighing = measured and Weighing(measured, None)
    return FrameDamage(
        frame, Reach(*reach), weighing, **{"estimated": False, "frozen": False} | flags
    )


def score(**findings):
    return Scorer("flat", None).score(finding(**findings))


def weigh(depth, width=64, height=32, **options):
    """A flat red picture, whose first macroblock has `depth`."""
    red = np.full((height, width, 3), (255, 0, 0), np.uint8)
    frame = av.VideoFrame.from_ndarray(red, "rgb24").reformat(format="yuv420p")
    depths = np.zeros(grid_shape(width, height), np.float32)
    depths[0, 0] = depth
    return Scorer("flat", None, **options).weigh(DecodedPicture(frame, 0, 0.04, 0.04, 0.04), depths)


def test_each_measure_comes_from_its_own_formula():
    maps = FrameMaps(
        depth=np.array([[0.5, 0], [0, 0]]),
        saliency=np.array([[4.0, 1], [3, 2]]),
        gradient=np.array([[0.5, 0.2], [0.1, 0.25]]),
    )
    expected = FrameScore(7, 0.04, "B", False, 1 / 4, 1 - 2 / 10, 1 - 2 / 3, 4 / 10)
    assert asdict(weighed(FrameScore(7, 0.04, "B"), maps)) == pytest.approx(
        asdict(expected) | {"visible_share": 0.5 * 0.5**4 * 4 / 10}
    )


def test_a_clean_picture_is_weighed_only_for_its_maps():
    assert weigh(0) is None
    assert weigh(0, keep_thumbnails=True) is None
    assert weigh(0, keep_maps=True).score == FrameScore(0, 0, None)


def test_a_damaged_picture_is_scored_and_by_default_leaves_no_maps():
    weighing = weigh(0.5)
    assert (weighing.score.damaged_share, weighing.score.wmber) == (1 / 8, 7 / 8)
    assert weighing.maps is None


def test_only_a_damaged_picture_gets_a_thumbnail_and_only_on_request():
    assert weigh(1, keep_maps=True).maps.thumbnail is None
    assert weigh(0, keep_maps=True, keep_thumbnails=True).maps.thumbnail is None
    np.testing.assert_allclose(
        weigh(1, keep_thumbnails=True).maps.thumbnail[0, 0], (255, 0, 0), atol=5
    )


@pytest.mark.parametrize(
    ("size", "shape"),
    [((64, 32), (32, 64, 3)), ((960, 64), (32, 480, 3)), ((1920, 2), (1, 480, 3))],
)
def test_a_thumbnail_keeps_the_proportions_and_is_at_most_480_wide(size, shape):
    assert weigh(1, *size, keep_thumbnails=True).maps.thumbnail.shape == shape


def test_a_score_does_not_depend_on_the_clean_pictures_that_were_decoded_before():
    clean = np.zeros(grid_shape(384, 216), np.float32)
    damaged = clean.copy()
    damaged[2:5, 4:7] = 1
    fresh, used = (Scorer("default", None, keep_maps=True) for _ in range(2))
    for index in range(3):
        used.weigh(picture_of(moving_patch(index), index), clean)
    picture = picture_of(moving_patch(3), 3)
    assert used.weigh(picture, damaged).score == fresh.weigh(picture, damaged).score


@pytest.mark.parametrize("estimated", [False, True])
def test_a_frame_that_no_loss_reaches_is_flawless(estimated):
    assert score(estimated=estimated) == FrameScore(7, 0.04, "P", estimated=estimated)


@pytest.mark.parametrize("estimated", [False, True])
def test_a_lost_frame_is_wholly_damaged_and_has_no_type(estimated):
    expected = replace(UNSEEN, type=None, lost=True, estimated=estimated)
    assert score(lost=True, reach=(3, 0.5), estimated=estimated) == expected


def test_a_frozen_frame_is_wholly_damaged_but_not_lost():
    assert score(frozen=True, reach=(3, 0.5), measured=MEASURED) == UNSEEN


@pytest.mark.parametrize(("known", "losses"), [(0, 1), (1, 1), (3, 3)])
def test_measured_damage_has_at_least_one_loss_behind_it(known, losses):
    expected = replace(MEASURED, pts=7, duration_s=0.04, type="P", losses=losses)
    assert score(reach=(known, 0.9), measured=MEASURED) == expected


@pytest.mark.parametrize("measured", [None, FrameScore(0, 0, None)])
def test_a_frame_that_decodes_clean_is_flawless_whatever_the_headers_suggest(measured):
    assert score(reach=(2, 0.5), measured=measured) == FrameScore(7, 0.04, "P")


def test_an_estimate_takes_its_shares_from_the_reach_and_a_typical_gradient():
    expected = FrameScore(7, 0.04, "P", False, 0.2, 1 - 0.03 * 0.3, 0.7, 0.3, 2, True, 0.1)
    assert asdict(score(reach=(2, 0.2, 0.3, 0.1), estimated=True)) == pytest.approx(
        asdict(expected)
    )


def test_an_estimate_of_no_damage_counts_no_losses():
    assert score(reach=(2, 0), estimated=True) == FrameScore(7, 0.04, "P", estimated=True)


def test_a_frame_without_a_timestamp_follows_the_one_before():
    scorer = Scorer("flat", None)
    stamps = [scorer.score(finding(pts)).pts for pts in (None, None, 90_000, None, 0, None)]
    assert stamps == [0, 3600, 90_000, 93_600, 0, 3600]


def test_made_up_timestamps_do_not_drift_at_a_fractional_period():
    scorer = Scorer("flat", None)
    stamps = [scorer.score(finding(None, period=3753.75)).pts for _ in range(9)]
    assert (stamps[1], stamps[4], stamps[8]) == (3754, 15_015, 30_030)
