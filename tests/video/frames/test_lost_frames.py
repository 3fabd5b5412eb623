"""Frames are dropped from a known coded order, and must be found again."""

from dataclasses import replace
from itertools import groupby

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from probe.video.frames.lost_frames import LostFrameFinder
from probe.video.syntax.registry import CODECS
from probe.video.syntax.units import Unit
from tests.support.coded import PERIOD, frame

NAMING, SILENT = replace(CODECS["h264"], order_step=1), CODECS["mpeg2video"]
"""Codecs whose headers do and do not show a missing reference."""
PATTERNS = {"no B": "P1", "two B": "P3 b1 b2", "pyramid": "P4 B2 b1 b3"}
FRAMES = 73


class Parser:
    def blank_references(self, header, missing, lost_orders):
        return [list(lost_orders)] * missing


def coded_order(pattern):
    group = PATTERNS[pattern].split()
    starts = range(0, FRAMES - 1, len(group))
    return ["I0", *(f"{name[0]}{start + int(name[1:])}" for start in starts for name in group)]


def arriving(pattern, dropped=(), codec=NAMING, *, gap=True, dts=True):
    sent, missing = [], 0
    for place, name in enumerate(coded_order(pattern)):
        if place in dropped:
            missing += name[0].isupper() and codec.names_references
            continue
        options = {"dts": (place - 2) * PERIOD} if dts else {}
        after_gap = gap and place - 1 in dropped
        sent.append(frame(name, missing_references=missing, after_gap=after_gap, **options))
        missing = 0
    return sent


def through(sent, codec=NAMING, frame_rate=25):
    finder = LostFrameFinder(sent[0], codec, Parser(), frame_rate)
    out = [each for arrival in sent[1:] for each in finder.push(arrival)]
    return out + finder.flush(broken_off=False)


def lost_places(out):
    return sorted(each.time // PERIOD for each in out if each.lost)


def shown_at(pattern, dropped):
    return sorted(int(coded_order(pattern)[place][1:]) for place in dropped)


@settings(max_examples=300)
@given(
    pattern=st.sampled_from(list(PATTERNS)),
    runs=st.lists(st.tuples(st.integers(10, 45), st.integers(1, 12)), min_size=1, max_size=3),
    gap=st.booleans(),
)
def test_the_dropped_frames_are_found_where_they_were_sent(pattern, runs, gap):
    dropped = {place for start, length in runs for place in range(start, start + length)}
    sent = arriving(pattern, dropped, gap=gap)
    out = through(sent)
    assert [each for each in out if not each.lost] == sent
    assert lost_places(out) == shown_at(pattern, dropped)
    assert {place for place, each in enumerate(out) if each.lost} == dropped
    assert all(each.pts == each.time == each.header.order * PERIOD for each in out)


@pytest.mark.parametrize(("codec", "dts"), [(NAMING, True), (NAMING, False), (SILENT, True)])
@pytest.mark.parametrize("dropped", [[4], [5], [22], [23], [24], [22, 23], [23, 24], [24, 25]])
def test_a_lost_anchor_is_a_missing_reference_and_a_lost_b_frame_is_none(dropped, codec, dts):
    out = through(arriving("two B", dropped, codec, dts=dts), codec)
    assert lost_places(out) == shown_at("two B", dropped)
    lost_anchors = sum(place % 3 == 1 for place in dropped)
    assert sum(each.missing_references for each in out) == lost_anchors
    assert sum(len(each.blank_references) for each in out) == lost_anchors
    assert sum(each.lost and each.header.reference for each in out) == lost_anchors


@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.parametrize("place", range(FRAMES - 7, FRAMES - 1))
def test_a_loss_near_the_end_is_found_unless_no_later_frame_is_shown(pattern, place):
    expected = [each for each in shown_at(pattern, [place]) if each < FRAMES - 1]
    assert lost_places(through(arriving(pattern, [place]))) == expected


def test_frames_that_the_end_of_the_input_kept_from_coming_are_not_lost():
    sent = arriving("two B")[:-2]
    sent[-1].after_gap = True
    assert lost_places(through(sent)) == []


@pytest.mark.parametrize(("length", "missing"), [(1, 1), (8, 1), (9, 2)])
def test_a_long_loss_takes_both_references_of_a_codec_that_names_none(length, missing):
    out = through(arriving("no B", range(20, 20 + length), SILENT), SILENT)
    assert out[20 + length].blank_references == [list(range(20, 20 + length))] * missing


@pytest.mark.parametrize(("length", "recovery", "missing"), [(8, None, 0), (9, None, 9), (9, 0, 0)])
def test_after_a_long_loss_references_are_missing_whatever_a_header_says(length, recovery, missing):
    sent = arriving("no B", range(20, 20 + length))
    sent[20].missing_references, sent[20].header = 0, sent[20].header._replace(recovery=recovery)
    through(sent)
    assert sent[20].missing_references == missing


def test_references_from_before_the_first_frame_are_not_missing():
    sent = arriving("two B")[1:]
    sent[0].missing_references = sent[1].missing_references = 1
    assert sum(each.missing_references + each.lost for each in through(sent)) == 0


def test_a_clean_stream_is_held_back_by_one_frame_and_a_loss_until_four_anchors_show():
    first, *others = arriving("two B", [29])
    finder = LostFrameFinder(first, NAMING, Parser(), 25)
    counts = [len(finder.push(each)) for each in others]
    runs = [(count, len(list(run))) for count, run in groupby(counts)]
    assert runs == [(0, 9), (10, 1), (1, 18), (0, 7), (9, 1), (1, 35)]


def test_no_more_than_64_frames_are_held_back():
    finder = LostFrameFinder(frame("I0"), NAMING, Parser(), 25)
    sent = frame("P100"), *(frame(f"b{place}") for place in range(1, 63))
    assert [bool(finder.push(each)) for each in sent] == [False] * 62 + [True]


@pytest.mark.parametrize(("stamped", "period"), [(True, PERIOD), (False, 1800)])
def test_timestamps_tell_the_period_better_than_the_headers(stamped, period):
    sent = [replace(each, pts=each.pts if stamped else None) for each in arriving("no B")]
    assert {each.period for each in through(sent, frame_rate=50)} == {period}


def test_a_change_of_rate_is_learnt_at_an_entry_point():
    sent = [frame(f"{'P' if n % 10 else 'I'}{n}", pts=1800 * (n + min(n, 20))) for n in range(80)]
    out = through(sent)
    assert (out[0].period, out[-1].period, lost_places(out)) == (3600, 1800, [])


@pytest.mark.parametrize("broken_off", [False, True])
def test_a_frame_that_another_programme_broke_into_is_unfinished_and_not_hit(broken_off):
    finder = LostFrameFinder(frame("I0", hit=True, absent_share=0.5), NAMING, Parser(), 25)
    (last,) = finder.flush(broken_off=broken_off)
    expected = (True, False, 0) if broken_off else (False, True, 0.5)
    assert (last.unfinished, last.hit, last.absent_share) == expected


@pytest.mark.parametrize(
    ("codec", "dropped", "cut"), [(SILENT, [21], 0), (SILENT, [], None), (NAMING, [21], None)]
)
def test_slices_after_the_last_gap_may_belong_to_the_lost_frame(codec, dropped, cut):
    sent = arriving("no B", dropped, codec)
    units = [Unit(b"slice", cut=each) for each in (2, None, 3, None)]
    sent[20].hit, sent[20].fields, sent[21].after_gap = True, [units], True
    through(sent, codec)
    assert [unit.cut for unit in units] == [2, None, 3, cut]
