"""How far a loss reaches by the headers alone, on GOPs worked by hand."""

import pytest

from probe.video.damage.reach import ReferenceTracker
from probe.video.syntax.registry import CODECS
from probe.video.syntax.units import Unit
from tests.support.coded import PERIOD, frame, frames


def assess(sent):
    tracker = ReferenceTracker(CODECS["h264"])
    return [tracker.assess(each) for each in sent]


def losses(sent):
    return "".join(str(each.reach.losses) for each in assess(sent))


@pytest.mark.parametrize(
    ("sent", "expected"),
    [
        ("I0 P1* P2 P3* P4 I5 P6", "0112200"),
        ("I0 P2 b1* P4 b3", "00100"),
        ("I0 P2 b1- P4 b3", "00100"),
        ("I0 P1- P2 P3 I4", "01110"),
        ("I0 P1* I2* P3 P4 I5", "011110"),
        ("I0 P1* I4 b2 b3 P6 b5", "0101100"),
        ("I0 I4 B2* b1 b3 P6 b5", "0011100"),
    ],
)
def test_a_loss_reaches_what_follows_its_reference_until_an_entry_point(sent, expected):
    assert losses(frames(sent)) == expected


def test_a_refresh_is_complete_at_the_first_frame_shown_after_its_entry_point():
    sent = frames("I0 P1 I4 b2 b3 P6 b5")
    found = [each.refreshed_from for each in assess(sent)]
    assert found == [None, sent[0], None, None, None, sent[2], None]


def test_a_gradual_refresh_takes_as_many_references_as_it_says():
    sent = [*frames("I0 P1*"), frame("P2", recovery=2), frame("p3"), frame("P4", recovery=2)]
    assert losses([*sent, *frames("P5 P6")]) == "0111100"


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"order": 90}, "01110"),
        ({"order": 90, "restarts_order": True}, "01000"),
        ({"order": 30}, "01000"),
    ],
)
def test_an_entry_point_that_a_decoder_would_hold_back_clears_nothing(options, expected):
    later = frame("I120", **options), frame("P121", order=options["order"] + 1), frame("I122")
    assert losses([*frames("I0 P100*"), *later]) == expected


def test_an_order_count_that_goes_back_with_no_loss_holds_back_nothing():
    entry = frame("I120", order=90)
    assert assess([*frames("I0 P100"), entry, frame("P121")])[-1].refreshed_from is entry


def test_an_unusable_frame_reaches_on_even_if_it_is_no_reference():
    assert losses([frame("I0"), frame("p1", hit=True, absent_share=1), frame("P2")]) == "011"


def test_an_orphan_is_wholly_damaged_even_with_no_known_loss():
    assert assess([frame("I0"), frame("P1", orphaned=True)])[-1].reach[:2] == (1, 1.0)


def test_each_gap_in_a_frame_is_a_loss():
    cut = frame("I0", hit=True, fields=[[Unit(b"x" * 50, cut=25, gaps=2)]])
    assert losses([cut]) == "2"


def test_the_distances_to_the_nearest_references():
    tracker = ReferenceTracker(CODECS["h264"])
    for each in frames("I0 P1 P8 B4 b3"):
        tracker.assess(each)
    assert tracker.reference_distances(3 * PERIOD) == (2 * PERIOD, PERIOD)
    assert tracker.reference_distances(4 * PERIOD) == (3 * PERIOD, 4 * PERIOD)
    assert tracker.reference_distances(8 * PERIOD) == (4 * PERIOD, None)
    assert tracker.reference_distances(0) == (None, PERIOD)
