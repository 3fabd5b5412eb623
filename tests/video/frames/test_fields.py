"""Frames that are coded as two field pictures."""

import functools
from fractions import Fraction

import pytest

from tests.support.field_pictures import COLUMNS, FIELD_ROWS, FRAMES
from tests.support.field_pictures import make as stream
from tests.support.video import drifting, with_burst
from tools import streams
from tools.damage_truth import analyse, block_mse, judge, plain_decode


@pytest.mark.parametrize("decode", ["always", "on-loss", "never"])
def test_two_fields_are_one_frame(decode):
    scores = analyse(stream(), decode).scores
    assert (len(plain_decode(stream())), scores.frames, scores.wmber) == (FRAMES, FRAMES, 1)


@pytest.mark.parametrize("decode", ["always", "on-loss"])
@pytest.mark.parametrize("lost", [(12, 0), (12, 1), (14, 0), (14, 1)])
def test_a_lost_field_spoils_the_frames_that_refer_to_its_pair(lost, decode):
    analysis = analyse(stream(lost), decode)
    agreement = judge(analysis, plain_decode(stream()), plain_decode(stream(lost)))
    assert agreement.visible >= 2 * 2 * COLUMNS * FIELD_ROWS
    assert agreement.recall == 1
    assert (analysis.scores.frames, analysis.frames[18].wmber) == (FRAMES, 1)


HEVC_FRAMES, HEVC_FRAME_TICKS = 24, 3600
each_mode = pytest.mark.parametrize("decode", ["always", "on-loss", "never"])


@functools.cache
def hevc_fields(count=2 * HEVC_FRAMES):
    """x265 takes each picture for a field. B fields part the two of a frame in coded order."""
    encoding = streams.x265("interlace=tff:keyint=16:min-keyint=16:bframes=2:b-adapt=0:qp=16")
    return streams.encode(drifting(count), encoding, rate=Fraction(50))


def frame_time(field_time):
    start = min(plain_decode(hevc_fields()))
    return field_time - (field_time - start) % HEVC_FRAME_TICKS


@each_mode
def test_two_hevc_fields_are_one_frame(decode):
    analysis = analyse(hevc_fields(), decode)
    assert [frame.pts for frame in analysis.frames] == sorted(plain_decode(hevc_fields()))[::2]
    assert {(frame.duration_s, frame.wmber) for frame in analysis.frames} == {(0.04, 1)}


def test_a_last_hevc_field_without_its_partner_is_a_sound_frame():
    scores = analyse(hevc_fields(2 * HEVC_FRAMES - 1)).scores
    assert (scores.frames, scores.damaged_frames) == (HEVC_FRAMES, 0)


@pytest.mark.parametrize("decode", ["always", "on-loss"])
@pytest.mark.parametrize("place", range(19, 25))
def test_an_hevc_frame_is_damaged_if_either_field_is(place, decode):
    spoilt = with_burst(hevc_fields(), place, 1)
    truth, seen = plain_decode(hevc_fields()), plain_decode(spoilt)
    shares = {time: (block_mse(truth[time], seen[time]) > 25).mean() for time in truth}
    frames = {frame.pts: frame for frame in analyse(spoilt, decode).frames}
    assert len(frames) == HEVC_FRAMES
    damaged = {frame_time(time) for time, share in shares.items() if share}
    assert {time for time, frame in frames.items() if frame.damaged_share} == damaged
    assert all(frames[frame_time(time)].damaged_share >= share for time, share in shares.items())


@each_mode
@pytest.mark.parametrize("fields", [[20], [21], [20, 21], [21, 22], range(19, 28)])
def test_an_hevc_frame_is_lost_with_both_fields_and_frozen_with_one(fields, decode):
    pictures = sorted(streams.pictures(hevc_fields()), key=lambda each: each.pts)
    spoilt = streams.without_packets(
        hevc_fields(), (i for f in fields for i in pictures[f].packets)
    )
    frames = analyse(spoilt, decode).frames
    unshown = plain_decode(hevc_fields()).keys() - plain_decode(spoilt).keys()
    assert len(frames) == HEVC_FRAMES
    assert {frame.pts for frame in frames if frame.wmber == 0} == set(map(frame_time, unshown))
    both = [place for place in range(HEVC_FRAMES) if {2 * place, 2 * place + 1} <= set(fields)]
    assert [place for place, frame in enumerate(frames) if frame.lost] == both
