import av
import numpy as np
import pytest

from probe.lab.attention import MODELS
from probe.lab.attention.itti import promote_lone_peaks
from probe.video.picture import DecodedPicture

TARGET = (3, 13)
PLACES = [(row, column) for row in range(1, 12, 2) for column in range(1, 16, 2)]


def scene(target=(0, 160, 0), others=(0, 160, 0), turn=False, move=0):
    """Upright bars on grey, of which the one at `TARGET` may differ."""
    rgb = np.full((208, 272, 3), 90, np.uint8)
    for place in PLACES:
        y, x = 16 * np.array(place) + 8
        odd = place == TARGET
        tall, wide = (3, 10) if odd and turn else (10, 3)
        x += move * odd
        rgb[y - tall : y + tall, x - wide : x + wide] = target if odd else others
    return rgb


def weigh(name, *pictures):
    model = MODELS[name]()
    for index, rgb in enumerate(pictures):
        frame = av.VideoFrame.from_ndarray(rgb, "rgb24").reformat(format="yuv420p")
        saliency = model.weigh(DecodedPicture(frame, index / 25, 0.04, 0.04, 0.04))
    return saliency


def distance_to_target(saliency):
    return np.abs(np.subtract(np.unravel_index(saliency.argmax(), saliency.shape), TARGET)).max()


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(
    "picture", [scene((255, 0, 0)), scene((255, 255, 255), (130, 130, 130))], ids=["red", "bright"]
)
def test_both_models_find_a_planted_target(name, picture):
    assert distance_to_target(weigh(name, picture)) == 0


def test_itti_finds_the_one_bar_that_is_turned():
    assert distance_to_target(weigh("itti", scene((220,) * 3, (220,) * 3, turn=True))) <= 1


def test_itti_finds_the_one_bar_that_moves():
    assert distance_to_target(weigh("itti", scene(), scene())) > 1
    assert distance_to_target(weigh("itti", scene(), scene(move=3))) == 0


def test_one_peak_is_promoted_over_many():
    maps = np.zeros((2, 9, 9), np.float32)
    maps[0, 4, 4], maps[1, 1::3, 1::3] = 0.2, 0.9
    assert promote_lone_peaks(maps).max(axis=(1, 2)) == pytest.approx([1, 0], abs=0.002)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("level", [0, 200])
def test_a_blank_picture_of_a_new_size_gets_even_weights(name, level):
    weights = weigh(name, scene(), np.full((18, 100, 3), level, np.uint8))
    assert np.array_equal(weights, np.ones((2, 7)))
