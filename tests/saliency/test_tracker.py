import sys

import numpy as np
import pytest

from probe.errors import UsageError
from probe.lab.gaze.playback import play
from probe.saliency.bars import active_window
from probe.saliency.thumbnail import Window
from probe.saliency.tracker import SALIENCY_NAMES, SaliencyTracker
from tests.support.scenes import encode, moving_patch, peak, picture_of, texture


class CountingDetector:
    working = True
    calls = 0

    def detect(self, frame, window):
        self.calls += 1
        return []


@pytest.mark.parametrize("name", SALIENCY_NAMES)
def test_every_picture_gets_usable_weights_and_is_let_go(name):
    tracker = SaliencyTracker(name)
    images = [
        np.zeros((64, 96)),
        np.ones((64, 96)),
        texture(2, 2),
        texture(18, 900),
        texture(90, 34),
    ]
    for index, image in enumerate(image for image in images for _ in range(2)):
        picture = picture_of(image, index, ("yuv420p", "yuv444p10le", "gray")[index % 3])
        references = sys.getrefcount(picture.frame)
        weights = tracker.weigh(picture)
        remaining = sys.getrefcount(picture.frame)
        assert (weights.shape, weights.dtype) == (picture.grid, np.float32)
        assert np.isfinite(weights).all()
        assert 0 <= weights.min() <= weights.max() != 0
        assert remaining == references


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(UsageError, match="square"):
        SaliencyTracker("cube")


@pytest.mark.parametrize(
    ("codec", "options"),
    [
        ("libx264", {"x264-params": "qp=20:keyint=7:bframes=0"}),
        ("libx265", {"x265-params": "qp=20:log-level=none:pools=none", "preset": "ultrafast"}),
    ],
)
def test_temporal_saliency_follows_an_object_through_a_pan_and_an_i_picture(
    tmp_path, codec, options
):
    images = [moving_patch(index, pan=2) for index in range(8)]
    tracker = SaliencyTracker("temporal")
    maps = [tracker.weigh(p) for p in play(encode(tmp_path / "a.ts", images, codec, **options))]
    assert maps[7] is not maps[6]
    for weights in (maps[1], maps[7]):
        assert weights[3:5, 4:6].min() > 0.7
        assert weights[7:12, 10:22].mean() < 0.1


def test_the_default_starts_at_the_centre_and_turns_to_what_moves():
    tracker = SaliencyTracker()
    first, second = (tracker.weigh(picture_of(moving_patch(index), index)) for index in range(2))
    assert peak(first) == pytest.approx((6.5, 11.5), abs=0.5)
    assert second[4, 6] > 2 * first[4, 6]


def test_the_default_gives_the_corners_weight_but_black_bars_little():
    image = texture(216, 384) / 2 + 0.3
    whole = SaliencyTracker().weigh(picture_of(image))
    image[:, :48] = image[:, -48:] = 0
    boxed = SaliencyTracker().weigh(picture_of(image))
    assert whole[0, 0] / whole.mean() == pytest.approx(0.5, abs=0.01)
    assert 0 < boxed[7, 1] < boxed[0, 4] / 5


def test_bars_come_in_pairs_and_may_hold_a_logo():
    luma = np.ones((40, 40))
    luma[:5] = luma[-5:] = luma[:, :10] = 0
    luma[1:3, 35:38] = 1
    assert active_window(luma) == Window(0, 0.125, 1, 0.75)
    assert active_window(np.zeros((40, 40))) == Window()


@pytest.mark.parametrize("name", ["default", "square"])
def test_nothing_is_remembered_across_a_gap_or_a_reset(name):
    tracker = SaliencyTracker(name)
    for index in range(5):
        tracker.weigh(picture_of(moving_patch(index), index))
    later = picture_of(moving_patch(9), 100)
    fresh = SaliencyTracker(name).weigh(later)
    assert np.array_equal(tracker.weigh(later), fresh)
    following = picture_of(moving_patch(10), 101)
    assert not np.array_equal(tracker.weigh(following), SaliencyTracker(name).weigh(following))
    tracker.reset()
    assert np.array_equal(tracker.weigh(picture_of(moving_patch(9), 102)), fresh)


def test_work_is_done_a_few_times_in_four_seconds():
    detector, image = CountingDetector(), texture(32, 32)
    tracker = SaliencyTracker("default", detector)
    maps = [tracker.weigh(picture_of(image, index)) for index in range(100)]
    assert (tracker.name, len(set(map(id, maps))), detector.calls) == ("default+faces", 18, 6)


def test_a_map_without_faces_never_runs_the_detector():
    detector = CountingDetector()
    tracker = SaliencyTracker("square", detector)
    tracker.weigh(picture_of(texture(32, 32)))
    assert (tracker.name, detector.calls) == ("square", 0)
