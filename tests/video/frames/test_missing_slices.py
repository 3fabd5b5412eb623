"""Slices that were lost where no continuity counter shows it."""

import pytest

from probe.video.frames.missing_slices import SliceLayout

USUAL = "0 10 20 30"


def shares(*frames, has_gap=False):
    """Each frame is its slices' addresses, after an "I" if it is no P picture."""
    layout = SliceLayout(int)
    return [
        layout.take(frame.lstrip("I").split(), "I" if "I" in frame else "P", has_gap=has_gap)
        for frame in frames
    ]


@pytest.mark.parametrize(("intact", "share"), [(3, 0), (4, 0.25)])
def test_a_frame_lacks_slices_only_once_their_layout_has_been_regular(intact, share):
    assert shares(*[USUAL] * intact, "0 10 30") == [0] * intact + [share]


def test_slices_at_other_addresses_are_no_loss():
    assert shares(*[USUAL] * 5, "0 15 30")[-1] == 0
    assert shares(*[USUAL] * 4, "0 10 20 31", "0 10 20")[-1] == 0


def test_a_lasting_change_to_fewer_slices_is_learnt_at_its_second_frame():
    found = shares(*[USUAL] * 50, *["0 20"] * 20, "0")[50:]
    assert found == [0.5] + [0] * 19 + [0.5]


def test_frames_with_gaps_can_lack_the_same_slices():
    assert shares(*[USUAL] * 9, "0 20", "0 20", has_gap=True)[-2:] == [0.5, 0.5]


def test_a_slice_at_a_new_address_starts_the_learning_again():
    assert shares(*[USUAL] * 9, "0 15", "0")[-2:] == [0, 0]


def test_a_picture_type_can_have_a_layout_of_its_own():
    assert shares("I 0", *[USUAL] * 9, "I 0", USUAL, "0")[-3:] == [0, 0, 0.75]


def test_a_frame_with_more_slices_starts_the_learning_again():
    assert shares(*[USUAL] * 9, USUAL + " 40", USUAL, "0 10")[-3:] == [0, 0, 0]
