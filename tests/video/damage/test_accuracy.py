"""The damage map against the true difference from the intact stream's decode."""

import functools
from random import Random

import pytest

from tests.support.bitstream import u
from tests.support.video import ENCODINGS, FRAMES, ONE_OF_EACH_CODEC, intact, run, scores
from tests.support.video import with_burst as burst
from tools import streams
from tools.damage_accuracy import KINDS, UNFLAGGED, prepare, spoil
from tools.damage_truth import analyse, judge, plain_decode

prepared = functools.cache(prepare)


def cases():
    for name in ENCODINGS:
        for kind in KINDS:
            has_no_b = "cavlc" in name or "refresh" in name
            # In these, FFmpeg's demultiplexer finds the picture and its parameter sets again.
            harmless = kind == "parameter sets" and not name.startswith("h264")
            if not (
                kind in (UNFLAGGED, "flagged run") or harmless or (has_no_b and "non-ref" in kind)
            ):
                yield name, kind


@pytest.mark.parametrize(("name", "kind"), list(cases()))
def test_the_map_is_true_and_the_same_in_both_modes(name, kind):
    pid, truth, pictures = prepared(intact(name))
    spoilt = spoil(intact(name), pictures, kind, Random(f"{name} {kind}"))
    always, on_loss = analyse(spoilt, "always"), analyse(spoilt, "on-loss")
    agreement = judge(always, truth, plain_decode(spoilt, pid))
    assert agreement.recall >= 0.9
    # Nothing tells which bytes of a flagged packet are sound, and these pictures are small.
    lower = {"mpeg2": 0.5, "hevc-open-gop": 0.65} if kind == "flagged packets" else {}
    assert agreement.precision >= lower.get(name, 0.7)
    assert always.scores.frames == FRAMES
    assert on_loss.scores.wmber == pytest.approx(always.scores.wmber, abs=1e-9)


@pytest.mark.parametrize("name", ENCODINGS)
def test_a_run_of_flagged_packets_costs_about_as_much_as_their_loss(name):
    pictures = prepared(intact(name))[2]
    spoilt = spoil(intact(name), pictures, "flagged run", Random(name))
    flagged = [index for index, byte in enumerate(spoilt[1 :: streams.PACKET]) if byte & 0x80]
    result, dropped = scores(spoilt), scores(streams.without_packets(spoilt, flagged))
    assert result.frames == FRAMES
    assert 0.5 < result.damaged_share / dropped.damaged_share < 2
    assert result.wmber == pytest.approx(scores(spoilt, decode="always").wmber, abs=1e-9)


@pytest.mark.parametrize("decode", ["always", "on-loss", "partial", "never"])
@pytest.mark.parametrize("name", [*ENCODINGS, "h264-slices-by-size"])
def test_an_intact_stream_has_ffmpegs_frames_and_is_flawless(name, decode):
    summary, frames = run(intact(name), decode=decode)
    assert [frame.pts for frame in frames] == sorted(plain_decode(intact(name)))
    assert (summary.services[0].scores.wmber, summary.services[0].scores.damaged_frames) == (1, 0)


@pytest.mark.parametrize("decode", ["always", "on-loss", "partial", "never"])
@pytest.mark.parametrize("name", ONE_OF_EACH_CODEC)
@pytest.mark.parametrize("container", ["as cut", "remultiplexed"])
def test_a_lost_reference_is_a_frame_and_spoils_those_after_it(name, decode, container):
    stream = intact(name)
    place, lost = next(
        (place, each)
        for place, each in enumerate(streams.pictures(stream))
        if place > 22 and each.reference and not each.key
    )
    if container == "as cut":
        spoilt = streams.without_packets(stream, lost.packets)
    else:
        spoilt = streams.remux(stream, without=[place])
    _, frames = run(spoilt, decode=decode)
    assert len(frames) == FRAMES
    assert [(f.pts, f.wmber, f.damaged_share) for f in frames if f.lost] == [(lost.pts, 0, 1)]
    assert sum(frame.damaged_share > 0.5 for frame in frames) > 1
    assert frames[-1].wmber == 1


@pytest.mark.parametrize("name", ONE_OF_EACH_CODEC)
def test_an_outage_that_the_counter_cannot_show_is_still_lost_frames(name):
    stream = intact(name)
    pictures = streams.pictures(stream)
    first = pictures[5].packets[0]
    video = [index for picture in pictures[5:] for index in picture.packets]
    starts = {picture.packets[0] for picture in pictures[31:] if not picture.key}
    # Cut whole pictures, then renumber the rest as a loss of a multiple of 16 packets would.
    end = min(starts)
    spoilt = bytearray(stream)
    for index in video[video.index(end) :]:
        at = index * streams.PACKET + 3
        spoilt[at] = spoilt[at] & 0xF0 | (spoilt[at] - video.index(end)) & 15
    cut = [index for index in video if first <= index < end]
    summary, frames = run(streams.without_packets(bytes(spoilt), cut))
    assert summary.transport.continuity_errors == 0
    assert (len(frames), sum(frame.lost for frame in frames) >= 26) == (FRAMES, True)


@pytest.mark.parametrize("name", ONE_OF_EACH_CODEC)
def test_the_estimate_follows_the_measurement(name):
    light = burst(intact(name), 37)
    heavy = burst(burst(light, 21), 1)
    for spoilt in (light, heavy):
        measured, estimated = scores(spoilt), scores(spoilt, decode="never")
        assert (measured.method, estimated.method) == ("measured", "estimated")
        assert 0.5 < estimated.damaged_share / measured.damaged_share < 2
    assert scores(heavy, decode="never").mos < scores(light, decode="never").mos


@pytest.mark.parametrize("chunk", [1000, 188, 4097])
def test_chunking_changes_no_score(chunk):
    spoilt = burst(burst(intact(), 30), 5)
    whole = run(spoilt)
    assert whole[0].services[0].scores.damaged_frames > 10
    assert run(spoilt, chunk) == whole


def assert_found(name, spoilt):
    pid, truth, _ = prepared(intact(name))
    analysis = analyse(spoilt, "on-loss")
    assert judge(analysis, truth, plain_decode(spoilt, pid)).recall >= 0.95
    assert analysis.scores.frames == pytest.approx(FRAMES, abs=1)


def packets_from(name, first, last):
    """From one (picture, packet) up to another."""
    pictures = streams.pictures(intact(name))
    start, end = (pictures[picture].packets[packet] for picture, packet in (first, last))
    return [index for each in pictures for index in each.packets if start <= index < end]


@pytest.mark.parametrize("name", ["h264-idr-every-12", "hevc-idr-every-12"])
def test_after_an_outage_of_one_gop_older_pictures_do_not_pass_for_references(name):
    outages = (packets_from(name, (start, 0), (start + 12, 0)) for start in range(3, 9))
    lost = next(each for each in outages if len(each) % 16)  # which the counter shows
    assert_found(name, streams.without_packets(intact(name), lost))


@pytest.mark.parametrize("end", range(14, 36, 3))
def test_an_outage_is_counted_when_the_picture_after_it_has_no_timestamp(end):
    name = "h264-slices-open-gop"
    lost = packets_from(name, (5, 0), (end, 1))
    assert_found(name, streams.without_packets(intact(name), lost))


@pytest.mark.parametrize("end", range(24, 40))
def test_frames_that_ffmpeg_holds_back_after_an_outage_are_frozen(end):
    name = "h264-mbaff-open-gop"
    lost = packets_from(name, (14, 0), (end, 0))
    assert_found(name, streams.without_packets(intact(name), lost))


def test_a_picture_whose_flagged_start_is_junk_is_lost():
    name = "h264-slices-cavlc"
    spoilt = bytearray(intact(name))
    at = streams.pictures(intact(name))[25].packets[0] * streams.PACKET
    spoilt[at + 1] |= 0x80
    spoilt[at + 3] &= ~0x20  # no adaptation field
    spoilt[at + 4 : at + streams.PACKET] = Random(0).randbytes(streams.PACKET - 4)
    assert run(bytes(spoilt))[1][25].lost
    assert_found(name, bytes(spoilt))


@pytest.mark.parametrize("place", range(7, 13))
def test_a_corrupt_slice_header_in_a_flagged_packet_spoils_what_it_does_in_ffmpeg(place):
    name = "h264-slices-open-gop"
    spoilt = bytearray(intact(name))
    packets = streams.pictures(intact(name))[place].packets
    at = spoilt.index(b"\0\0\1", packets[1] * streams.PACKET + 4)
    spoilt[at // streams.PACKET * streams.PACKET + 1] |= 0x80
    # The first slice of a reference P picture, with a frame_num out of turn.
    spoilt[at + 3 : at + 6] = b"\x41\x9b\xff"
    assert_found(name, bytes(spoilt))


@pytest.mark.parametrize("decode", ["always", "on-loss"])
def test_an_anchor_that_ffmpeg_never_gives_out_is_frozen(decode):
    spoilt, pictures = bytearray(intact("mpeg2")), streams.pictures(intact("mpeg2"))
    before, hit = [each for each in pictures if each.reference][5:7]
    at = spoilt.index(b"\0\0\1", hit.packets[2] * streams.PACKET + 4)
    spoilt[at // streams.PACKET * streams.PACKET + 1] |= 0x80
    spoilt[at + 3] |= 0x80  # a slice below the picture
    assert before.pts not in plain_decode(bytes(spoilt))
    _, frames = run(bytes(spoilt), decode=decode)
    assert [frame.pts for frame in frames if frame.wmber == 0] == [before.pts]


@pytest.mark.parametrize("first", [5, 25])
def test_a_picture_whose_last_slices_fit_the_one_before_is_lost(first):
    name = "h264-slices-cavlc"
    half = len(streams.pictures(intact(name))[first + 1].packets) // 2
    lost = packets_from(name, (first, 1), (first + 1, half))
    _, frames = run(streams.without_packets(intact(name), lost))
    assert frames[first + 1].lost
    assert_found(name, streams.without_packets(intact(name), lost))


@pytest.mark.parametrize("name", ["hevc-two-layers", "hevc-three-layers"])
@pytest.mark.parametrize("place", range(5, 13))
def test_after_a_loss_in_any_temporal_layer_the_frozen_frames_are_ffmpegs(name, place):
    spoilt = streams.without_packets(intact(name), streams.pictures(intact(name))[place].packets)
    unshown = plain_decode(intact(name)).keys() - plain_decode(spoilt).keys()
    assert {frame.pts for frame in run(spoilt)[1] if frame.wmber == 0} == unshown


def test_a_stream_without_its_top_temporal_layer_is_flawless():
    stream = intact("hevc-three-layers")
    top = [place for place, each in enumerate(streams.pictures(stream)) if not each.reference]
    result = scores(streams.remux(stream, without=top), decode="always")
    assert (result.frames, result.damaged_frames) == (FRAMES - len(top), 0)


def allowing_frame_num_gaps(stream):
    """With gaps_in_frame_num_allowed_flag set. It precedes the size, here 12 by 8 macroblocks."""
    start = stream.index(b"\0\0\1\x67") + 3
    head = stream[start : start + 12]
    bits, size = u(96, int.from_bytes(head)), u(7, 12) + u(7, 8)
    assert bits.count("0" + size) == 1
    return stream.replace(head, int(bits.replace("0" + size, "1" + size), 2).to_bytes(12))


@pytest.mark.parametrize("name", ["h264-pyramid", "h264-slices-cavlc"])
@pytest.mark.parametrize("place", range(21, 30))
def test_a_lost_picture_is_followed_where_gaps_in_frame_num_are_allowed(name, place):
    stream = allowing_frame_num_gaps(intact(name))
    assert_found(name, streams.without_packets(stream, streams.pictures(stream)[place].packets))
