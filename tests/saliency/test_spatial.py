import numpy as np
import pytest

from probe.saliency.spatial import contrasts, hsi, spatial_saliency

RED, GREEN, CYAN, GREY = (1, 0, 0), (0, 1, 0), (0, 1, 1), (0.5, 0.5, 0.5)


def spot(colour, ground):
    rgb = np.tile(np.float32(ground)[:, None, None], (1, 5, 5))
    rgb[:, 2, 2] = colour
    return rgb


@pytest.mark.parametrize(
    ("colour", "expected"),
    [(RED, (0, 1, 1 / 3)), (GREEN, (120, 1, 1 / 3)), ((0.2, 0.4, 0.6), (-150, 0.5, 0.4))],
)
def test_hsi_matches_the_textbook(colour, expected):
    hue, saturation, intensity = (plane[2, 2] for plane in hsi(spot(colour, GREY)))
    assert (np.degrees(hue), saturation, intensity) == pytest.approx(expected, abs=1e-4)


def test_red_on_cyan_has_the_contrasts_worked_out_by_hand():
    # Vividness is 1/3 and 2/3, the hues are opposite, and warmth is plus and minus cos 30.
    expected = (1 / 3, 0, 1 / 3, 1 / 3, 0.75 / 3, 0.75**0.5 / 3, 1 / 3)
    assert contrasts(*hsi(spot(RED, CYAN)))[:, 2, 2] == pytest.approx(expected, abs=1e-6)


def test_red_on_grey_has_no_contrast_of_hue():
    expected = (0, 1 / 3, 1 / 6, 0, 0, 0.75**0.5 / 3, 1 / 3)
    assert contrasts(*hsi(spot(RED, GREY)))[:, 2, 2] == pytest.approx(expected, abs=1e-6)


def test_a_white_spot_gives_an_eighth_of_its_saliency_to_each_neighbour():
    expected = np.zeros((5, 5))
    expected[1:4, 1:4] = 1 / 8
    expected[2, 2] = 1
    assert spatial_saliency(spot((1, 1, 1), (0, 0, 0))) == pytest.approx(expected)


def test_a_black_picture_has_none():
    assert not spatial_saliency(np.zeros((3, 4, 4), np.float32)).any()
