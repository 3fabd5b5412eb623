"""The damage that headers suggest, on GOPs worked by hand, and against the twins on a capture."""

import math
from random import Random

import pytest

from probe.video.damage.estimate import FITTED
from probe.video.damage.reach import ReferenceTracker
from probe.video.syntax.header import Geometry
from probe.video.syntax.registry import CODECS
from probe.video.syntax.units import Unit
from tests.support.coded import frame, frames
from tools import single_bursts

WHOLE = Unit(b"x" * 100)
SEI = Unit(b"\0\0\1\x4e" + b"x" * 500)


def cut(at, size=100, lost_bytes=0, gaps=1):
    return Unit(b"x" * size, cut=at, gaps=gaps, lost_bytes=lost_bytes)


def hit(name, *units, **options):
    return frame(name, hit=True, fields=[list(units)], **options)


def sized(name, size):
    return frame(name, fields=[[Unit(b"x" * size)]])


def reaches(sent, codec="hevc"):
    tracker = ReferenceTracker(CODECS[codec])
    return [tracker.assess(each).reach for each in sent]


def shares(sent, codec="hevc"):
    return [each.share for each in reaches(sent, codec)]


def visible(sent):
    return [each.visible_share for each in reaches(sent)]


@pytest.mark.parametrize(
    ("units", "absent_share", "share"),
    [
        pytest.param([SEI, cut(50)], 0, 0.5, id="one slice"),
        pytest.param([cut(25, 50, lost_bytes=50)], 0, 0.75, id="with the lost bytes"),
        pytest.param([cut(100)], 0, 1 / 128, id="at the very end"),
        pytest.param([WHOLE, cut(500, 1000), WHOLE, WHOLE], 0, 0.125, id="a large slice"),
        pytest.param([WHOLE, cut(100), WHOLE], 0.25, 0.25, id="slices absent by their count"),
        pytest.param([cut(0, lost_bytes=250), WHOLE], 0, 0.75, id="slices absent by their size"),
        pytest.param([WHOLE], 0.25, 0.25, id="slices absent with no gap"),
        pytest.param([WHOLE] * 3, 0, 0.25, id="first slice"),
        pytest.param([], 0, 1, id="too large to keep"),
    ],
)
def test_a_gap_spoils_its_slice_from_there_on(units, absent_share, share):
    assert shares([hit("I0", *units, absent_share=absent_share)]) == [share]


def test_in_h264_fifty_macroblocks_of_the_slice_before_a_gap_are_faintly_damaged():
    in_200_macroblocks = hit("I0", cut(50), geometry=Geometry(320, 160, (1, 8), 25))
    assert 0.55 < shares([in_200_macroblocks], "h264")[0] < 0.75
    assert shares([hit("I0", WHOLE, cut(0))], "h264") == [0.5]


def test_in_mpeg2_a_gap_spoils_all_of_its_slice():
    sent = [
        hit("I0", WHOLE, cut(900, 1000), WHOLE, WHOLE, geometry=Geometry(1920, 1080, (1, 8), 25))
    ]
    assert shares(sent, "mpeg2video") == [0.25]


def test_damage_in_the_middle_weighs_more_than_at_the_edge():
    (edge,) = reaches([hit("I0", cut(0), WHOLE, WHOLE, WHOLE)])
    (middle,) = reaches([hit("I0", WHOLE, cut(0), WHOLE, WHOLE)])
    assert edge.salient_share < edge.share == middle.share < middle.salient_share
    assert edge.visible_share < middle.visible_share < middle.salient_share


def test_damage_fades_through_large_p_frames_and_stays_through_small_ones():
    start = sized("I0", 10_000), hit("P1", cut(50))
    _, own, through_small = visible([*start, sized("P2", 10)])
    *_, through_large = visible([*start, sized("P2", 10_000)])
    assert through_small == pytest.approx(own, rel=0.001)
    assert through_large == pytest.approx(own * math.exp(-FITTED.fading))
    assert through_large < through_small


def test_a_short_gradual_refresh_fades_damage_faster_than_a_long_one():
    short, long = (visible([frame("P0", recovery=n), *frames("P1* P2")])[-1] for n in (10, 100))
    assert short < 0.95 * long


def test_a_b_frame_takes_more_from_its_nearer_reference_and_all_that_both_have():
    _, own, far, middle, near = visible(frames("I0 P4* b1 b2 b3"))
    assert 0 < far < middle < near < own
    own, _, between = visible(frames("I0* P2 b1"))
    assert between == pytest.approx(own)


def test_an_i_picture_that_is_no_entry_point_inherits_nothing():
    assert shares([*frames("I0 P1*"), frame("I2", recovery=None), frame("P3")]) == [0, 0.5, 0, 0]


def test_a_missing_reference_spoils_all_that_follows_it():
    assert shares(frames("I0 P1- P2 P3")) == pytest.approx([0, 1, 1, 1], abs=0.1)
    assert shares([frame("I0"), frame("P2", missing_references=1)]) == [0, 1]
    assert shares(frames("I0 P2 P6- b1")) == [0, 0, 1, 0]


@pytest.mark.parametrize(("gaps", "share"), [(1, 1 / 11), (2, 0.75)])
def test_a_gap_that_took_the_next_picture_s_start_lay_at_the_end_of_its_own(gaps, share):
    joined = hit("P2", cut(100, 380, lost_bytes=20, gaps=gaps))
    sent = sized("I0", 100_000), joined, *frames("b1- P3")
    assert shares(sent)[-1] == pytest.approx(share, abs=0.01)


def test_a_lone_field_costs_the_next_reference_its_first_field():
    lone = frame("b1", hit=True, absent_share=1)
    assert shares([*frames("I0 P2"), lone, frame("P4")])[-1] == 0
    assert shares([*frames("I0 P2"), lone, frame("P4", fields=[[WHOLE], [WHOLE]])])[-1] > 0.5


@pytest.mark.parametrize("seed", range(5))
def test_one_more_gap_makes_no_frame_better(seed):
    names = ["I0", "P4", "B2", "b1", "b3", "P8", "B6", "b5", "b7", "I12", "B10", "b9", "P16", "b14"]
    sent, random = [sized(name, 100) for name in names], Random(seed)
    before = visible(sent)
    for place in random.sample(range(len(names)), len(names)):
        sent[place] = hit(names[place], cut(random.randrange(100), lost_bytes=20))
        after = visible(sent)
        assert all(now >= was - 1e-6 for was, now in zip(before, after, strict=True))
        before = after


@pytest.mark.usefixtures("corpus")
def test_single_bursts_in_a_capture_get_nearly_the_twins_mos():
    found = list(single_bursts.outcomes("never", count=6, only="BBC"))
    assert min(each.twins_mos for each in found) < 4.2
    assert single_bursts.mean_error(found) < 0.12
