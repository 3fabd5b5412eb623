from dataclasses import replace

import pytest

from probe.sources.playback import Playback, timed_blocks
from probe.sources.records import End
from probe.sources.stream_clock import StreamClock
from tests.support.live_sources import running
from tests.support.mosquitto import wait_for
from tests.support.recipes import PART, PLAIN
from tools.daemon.channel import Channel
from tools.oddities.recipe import Fault, Harm, Splice
from tools.oddities.stream import build


def duration_s(data):
    clock = StreamClock()
    for at in range(0, len(data), 10_000):
        clock.feed(data[at : at + 10_000])
    return clock.elapsed_s


def without_pcr(data):
    stripped = bytearray(data)
    for at in range(0, len(data), 188):
        if data[at + 3] & 0x20 and data[at + 4]:
            stripped[at + 5] &= ~0x10
    return bytes(stripped)


@pytest.mark.parametrize("change", [bytes, without_pcr])
def test_joined_recordings_last_as_long_as_their_parts(change):
    parts = Channel().frames(100) * 2 + Channel(2, 0x200).frames(100)
    assert duration_s(change(parts)) == pytest.approx(12, abs=0.4)


@pytest.mark.parametrize(
    ("name", "seconds"), [("h264_1080i_arte_loss_15s.ts", 15.6), ("mpeg2_576i_bbcnews.ts", 4.8)]
)
def test_a_capture_lasts_about_as_long_as_its_frames(corpus, name, seconds):
    assert duration_s((corpus / "captures" / name).read_bytes()) == pytest.approx(seconds, rel=0.1)


@pytest.mark.parametrize(
    "recipe",
    [
        replace(PLAIN, parts=(PART, PART), faults=(Fault(Harm.OUTAGE, 3, 7.3),)),
        replace(PLAIN, parts=(PART, replace(PART, splice=Splice(20, False, False)))),
    ],
    ids=["an outage takes its time", "a splice takes none"],
)
def test_a_recording_plays_for_as_long_as_it_was_on_the_air(recipe):
    stream = build(recipe)
    times_s, blocks = zip(*timed_blocks(iter([stream.recording]), 0.1), strict=True)
    assert b"".join(blocks) == stream.recording
    assert times_s[-1] == pytest.approx(stream.end_s, abs=0.3)


def test_a_file_is_handed_on_whole_and_then_ends(tmp_path):
    data = Channel().frames(10) + b"\x47half a packet"
    (tmp_path / "a.ts").write_bytes(data)
    with running(Playback(tmp_path / "a.ts", 0.05)) as gathered:
        wait_for(lambda: End() in gathered.items())
        assert gathered.items() == [data, End()]
