"""The generator of odd streams, checked by FFmpeg and by its own sums; and the probe on a few."""

import io
import math
from dataclasses import replace

import av
import pytest

from tests.support.recipes import PART, PLAIN, RATE
from tools.oddities.clips import clip
from tools.oddities.draw import draw_recipe
from tools.oddities.judge import Answer, failures, is_right
from tools.oddities.recipe import (
    CLOCK_WRAP,
    Carriage,
    Codec,
    Cuts,
    Fault,
    Gop,
    Harm,
    Pcr,
    Splice,
)
from tools.oddities.schedule import spans_of
from tools.oddities.stream import build, recording_can_tell

SEEDS = (1, 7, 9, 10, 32, 58, 68, 72, 81, 96, 108)


def oddities_of(recipe):
    found = {recipe.codec, recipe.gop, recipe.cuts, recipe.carriage, recipe.pcr}
    found |= {fault.harm for fault in recipe.faults}
    splices = [part.splice for part in recipe.parts if part.splice]
    found |= {("splice", each.signalled, each.jump_s > 0) for each in splices}
    flags = {
        "low PID": recipe.video_pid < 0x20,
        "no sound": not recipe.has_sound,
        "constant rate": recipe.constant_rate,
        "wrap": recipe.first_clock > CLOCK_WRAP - 3 * 90_000,
        "rate change": len({part.rate for part in recipe.parts}) > 1,
        "undeclared rate": any(1 < part.rate < part.declared_rate for part in recipe.parts),
        "slice change": len({part.slices for part in recipe.parts}) > 1,
        "broken counters": any(each.breaks_counters for each in splices),
        "recurring": len(recipe.faults) > 2,
        "to the end": any(fault.end_s == math.inf for fault in recipe.faults),
    }
    return found | {name for name, is_set in flags.items() if is_set}


def packets_of(stream, pid):
    data = stream.recording
    packets = (data[at : at + 188] for at in range(0, len(data), 188))
    return [each for each in packets if int.from_bytes(each[1:3]) & 0x1FFF == pid]


def counter_breaks(packets):
    counters = [each[3] & 15 for each in packets if each[3] & 0x10]
    return sum((count - counters[at]) % 16 != 1 for at, count in enumerate(counters[1:]))


def test_the_seeds_cover_every_oddity():
    def covered(seeds):
        return set().union(*(oddities_of(draw_recipe(seed)) for seed in seeds))

    assert covered(SEEDS) == covered(range(500)) >= {*Codec, *Gop, *Cuts, *Carriage, *Pcr, *Harm}


@pytest.mark.parametrize("seed", SEEDS)
def test_ffmpeg_decodes_every_frame_of_an_intact_stream_at_its_time(seed):
    """Not every seed will do: FFmpeg's parser misplaces the timestamp of an H.264 or HEVC access
    unit if a PES packet ends within its first six bytes."""
    recipe = replace(draw_recipe(seed), faults=())
    stream = build(recipe)
    pictures = [(span, each) for span in spans_of(recipe) for each in span.pictures]
    shown = sorted(pictures, key=lambda pair: pair[1].shown_s)
    times = [round(span.clock(each.shown_s)) % CLOCK_WRAP for span, each in shown]
    with av.open(io.BytesIO(stream.recording), options={"fflags": "+nofillin"}) as container:
        (video,) = container.streams.video
        assert (video.id, video.codec_context.name) == (recipe.video_pid, recipe.codec)
        assert len(container.streams.audio) == recipe.has_sound
        video.codec_context.thread_count = 1
        frames = list(container.decode(video))
    assert len(frames) == stream.frames
    assert (stream.lost_frames, [frame for frame in frames if frame.is_corrupt]) == (0, [])
    stamped = {at: each.pts % CLOCK_WRAP for at, each in enumerate(frames) if each.pts is not None}
    assert stamped == {at: times[at] for at in stamped}
    assert len(stamped) >= len(frames) / 10


@pytest.mark.parametrize("codec", Codec)
def test_a_clip_has_more_slices_when_asked(codec):
    def start_codes(slices):
        return clip(codec, Gop.CLOSED, slices, RATE)[1].data.count(b"\0\0\1")

    assert start_codes(4) >= start_codes(1) + 3


@pytest.mark.parametrize("harm", Harm)
@pytest.mark.parametrize(("end_s", "lost"), [(4, 50), (math.inf, 94)])
def test_the_truth_is_the_frames_that_were_due_in_a_fault(harm, end_s, lost):
    stream = build(replace(PLAIN, faults=(Fault(harm, 1.99, end_s - 0.01),)))
    starts = [each for each in packets_of(stream, 0x100) if each[1] & 0x40 and each[3] < 0x40]
    assert stream.frames == 144
    assert stream.lost_frames == 144 - len(starts) == pytest.approx(lost, abs=1)


@pytest.mark.parametrize(
    ("harm", "breaks"),
    [
        (Harm.OUTAGE, (1, 1)),
        (Harm.VIDEO_GONE, (1, 0)),
        (Harm.VIDEO_GONE_RENUMBERED, (0, 0)),
        (Harm.ALL_SCRAMBLED, (0, 0)),
    ],
)
def test_which_counters_a_fault_breaks(harm, breaks):
    stream = build(replace(PLAIN, faults=(Fault(harm, 2, 3.2),)))
    assert tuple(counter_breaks(packets_of(stream, pid)) for pid in (0x100, 0)) == breaks


@pytest.mark.parametrize("signalled", [False, True])
def test_no_time_passes_at_a_splice_and_only_a_signal_tells_it_from_an_outage(signalled):
    splice = Splice(20, signalled, breaks_counters=True)
    stream = build(replace(PLAIN, parts=(PART, replace(PART, splice=splice))))
    video = packets_of(stream, 0x100)
    flags = [each for each in video if each[3] & 0x20 and each[4] and each[5] & 0x80]
    assert (len(flags), counter_breaks(video)) == (signalled, 1)
    assert stream.end_s == pytest.approx(288 / 25, abs=0.05)
    assert recording_can_tell(stream.recipe) == signalled


def test_what_passes_for_right():
    intact = build(PLAIN)
    wrong = Answer(0, 0, 0), Answer(144, 1, 0), Answer(144, 0, 0, frozenset({"low_mos"}))
    assert is_right(Answer(144, 0, 0), intact)
    assert not any(is_right(answer, intact) for answer in wrong)
    faulty = build(replace(PLAIN, faults=(Fault(Harm.OUTAGE, 2, 4),)))
    for lost, passes in (10, range(8, 13)), (50, range(45, 56)):
        stream = replace(faulty, lost_frames=lost)
        assert [n for n in range(99) if is_right(Answer(144, n, n), stream)] == list(passes)


HARD_SEEDS = (
    42,
    53,
    75,
    187,
    198,
    300,
    303,
    327,
    394,
    414,
    427,
    474,
    482,
    607,
    725,
    733,
    1225,
    1298,
    1358,
    1488,
    2311,
    2382,
)
"""Sparse or cut timestamps beside a fault, and losses that a counter does not show."""


@pytest.mark.parametrize("seed", SEEDS + HARD_SEEDS)
def test_the_probe_gives_the_right_answer(seed):
    assert failures(build(draw_recipe(seed))) == []
