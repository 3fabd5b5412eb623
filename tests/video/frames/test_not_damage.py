"""What looks like loss from one angle, and is none."""

from fractions import Fraction
from itertools import accumulate

import av
import pytest

from probe.analysis import analyze_recording
from probe.settings import Settings
from tests.support.video import (
    ENCODINGS,
    FRAMES,
    ONE_OF_EACH_CODEC,
    SPECIAL_ENCODINGS,
    drifting,
    intact,
    run,
    with_burst,
)
from tools import streams
from tools.streams import PACKET, encode, x264

pytestmark = pytest.mark.parametrize("decode", ["always", "on-loss"])


def assert_flawless(stream, decode, least):
    _, frames = run(stream, decode=decode)
    assert [index for index, frame in enumerate(frames) if frame.damaged_share] == []
    assert len(frames) >= least


def packets_of(stream):
    return [bytearray(stream[at : at + PACKET]) for at in range(0, len(stream), PACKET)]


def renumbered(stream):
    """With unbroken continuity counters, as a multiplexer sends a splice."""
    counters, packets = {}, packets_of(stream)
    for packet in packets:
        pid = (packet[1] & 0x1F) << 8 | packet[2]
        counters[pid] = counters.get(pid, 0) + (packet[3] >> 4 & 1)
        packet[3] = packet[3] & 0xF0 | counters[pid] & 15
    return b"".join(packets)


@pytest.mark.parametrize("name", ENCODINGS)
def test_joining_in_mid_gop_and_ending_in_mid_picture(name, decode):
    pictures = streams.pictures(intact(name))
    start, end = pictures[6].packets[1], pictures[50].packets[1]
    assert_flawless(intact(name)[start * PACKET : end * PACKET], decode, 10)


@pytest.mark.parametrize("second", ONE_OF_EACH_CODEC)
@pytest.mark.parametrize(
    "muxer",
    [{"mpegts_service_id": "7", "mpegts_start_pid": "700"}, {"mpegts_start_pid": "700"}],
    ids=["channel change", "PMT update"],
)
def test_other_video_takes_over(second, muxer, decode):
    other = encode(drifting(20, seed=1), ENCODINGS[second], muxer=muxer | {"tables_version": "1"})
    cut = streams.pictures(intact())[30].packets[1] * PACKET
    assert_flawless(intact()[:cut] + other, decode, 45)


@pytest.mark.parametrize("name", ONE_OF_EACH_CODEC)
def test_a_change_of_resolution(name, decode):
    later = encode(drifting(20, (256, 144)), ENCODINGS[name], times=range(FRAMES, FRAMES + 20))
    assert_flawless(renumbered(intact(name) + later), decode, FRAMES + 20)


@pytest.mark.parametrize("name", ONE_OF_EACH_CODEC)
@pytest.mark.parametrize("start", [0, 200, 90_000])
def test_a_signalled_splice(name, start, decode):
    flag = {"mpegts_flags": "initial_discontinuity"}
    later = encode(
        drifting(20, seed=1), ENCODINGS[name], times=range(start, start + 20), muxer=flag
    )
    _, frames = run(intact(name) + later, decode=decode)
    assert (len(frames), max(frame.damaged_share for frame in frames)) == (FRAMES + 20, 0)


@pytest.mark.parametrize("name", ONE_OF_EACH_CODEC)
def test_the_timestamp_wrap(name, decode):
    start = (1 << 33) // 3600 - 20
    stream = encode(drifting(40), ENCODINGS[name], times=range(start, start + 40))
    _, frames = run(stream, decode=decode)
    assert frames[0].pts > frames[-1].pts
    assert_flawless(stream, decode, 40)


@pytest.mark.parametrize("name", ONE_OF_EACH_CODEC)
def test_a_still_picture(name, decode):
    assert_flawless(encode(drifting(40, speed=0), ENCODINGS[name]), decode, 40)


def test_a_picture_that_is_held_for_seconds(decode):
    times = [*range(20), *range(120, 140)]
    assert_flawless(encode(drifting(40), x264("keyint=30:bframes=0"), times=times), decode, 40)


@pytest.mark.parametrize("name", ONE_OF_EACH_CODEC)
def test_the_times_of_repeated_fields(name, decode):
    fields = [5 * index // 2 for index in range(48)]
    stream = encode(drifting(48), ENCODINGS[name], rate=Fraction(60), times=fields)
    assert_flawless(stream, decode, 48)


@pytest.mark.parametrize("stamp", [None, b"\x21\0\1\0\1"], ids=["absent", "all zero"])
@pytest.mark.parametrize("name", ONE_OF_EACH_CODEC)
def test_a_stream_without_usable_timestamps(name, stamp, decode):
    packets = packets_of(intact(name))
    for picture in streams.pictures(intact(name)):
        packet = packets[picture.packets[0]]
        at = packet.index(b"\0\0\1\xe0")
        packet[at + 7] = 0x80 if stamp else 0
        packet[at + 9 : at + 9 + packet[at + 8]] = (stamp or b"").ljust(packet[at + 8], b"\xff")
    _, frames = run(b"".join(packets), decode=decode)
    assert (len(frames), max(frame.damaged_share for frame in frames)) == (FRAMES, 0)
    assert [frame.pts for frame in frames] == sorted({frame.pts for frame in frames})


@pytest.mark.parametrize(
    ("name", "container"),
    [
        *(("h264-pyramid", each) for each in ("mp4", "3gp", "matroska", "avi", "h264")),
        *(("hevc-open-gop", each) for each in ("mp4", "matroska", "hevc")),
        *(("mpeg2", each) for each in ("vob", "matroska", "mpeg2video")),
    ],
)
def test_another_container(name, container, decode, tmp_path):
    path = tmp_path / "video"
    path.write_bytes(encode(drifting(30), ENCODINGS[name], container=container))
    with av.open(str(path)) as file:
        count = sum(1 for _ in file.decode(video=0))
    summary = analyze_recording(str(path), Settings(decode=decode, faces=False))
    scores = summary.services[0].scores
    assert (summary.transport, scores.frames, scores.wmber) == (None, count, 1)


@pytest.mark.parametrize("name", ["h264-idr-every-12", "hevc-idr-every-12", "mpeg2"])
@pytest.mark.parametrize("after_change", [1, 3, 10])
@pytest.mark.parametrize("steps", [(1, 2), (2, 1)], ids=["halves", "doubles"])
def test_a_burst_after_a_change_of_rate_loses_no_frame(name, after_change, steps, decode):
    times = [*accumulate([steps[0]] * 30 + [steps[1]] * 30)]
    encoding = (ENCODINGS | SPECIAL_ENCODINGS)[name]
    stream = encode(drifting(), encoding, rate=Fraction(50), times=times)
    _, frames = run(with_burst(stream, 30 + after_change, length=1), decode=decode)
    assert (len(frames), sum(frame.lost for frame in frames)) == (FRAMES, 0)
