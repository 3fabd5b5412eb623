"""Which frames are due while video is away, as a recording and live. The truth is the recipe's."""

from dataclasses import replace
from fractions import Fraction

import pytest

from probe.pipeline import Pipeline
from probe.settings import Settings
from tests.support.recipes import PART, PLAIN
from tests.support.video import drifting
from tools.oddities.judge import answer_live, answer_to_recording, live_messages
from tools.oddities.recipe import Codec, Fault, Gop, Harm, Pcr, Splice
from tools.oddities.stream import build
from tools.streams import PACKET, encode, x264

SETTINGS = Settings(faces=False)
RATE = 25
LONG = replace(PLAIN, parts=(replace(PART, plays=8),), gop=Gop.CLOSED)
AWAY = (Harm.VIDEO_GONE, Harm.VIDEO_GONE_RENUMBERED, Harm.VIDEO_SCRAMBLED, Harm.ALL_SCRAMBLED)


def spoilt(harm, start_s, end_s, **recipe):
    return build(replace(LONG, faults=(Fault(harm, start_s, end_s),), **recipe))


def column(sent, name, kind="report"):
    return [payload[name] for payload in sent[kind]]


@pytest.mark.parametrize("answer", [answer_to_recording, answer_live])
@pytest.mark.parametrize("end_s", [9, 100], ids=["for a while", "to the end"])
@pytest.mark.parametrize("harm", AWAY)
def test_video_that_is_away_from_a_running_multiplex_is_lost(harm, end_s, answer):
    stream = spoilt(harm, 3, end_s, pcr=Pcr.OWN_PID)
    found = answer(stream, SETTINGS)
    assert stream.lost_frames >= 6 * RATE - 1
    assert found.lost_frames == pytest.approx(stream.lost_frames, abs=3)
    assert found.frames == pytest.approx(stream.frames, abs=2)


@pytest.mark.parametrize("pcr", Pcr)
def test_video_that_vanishes_raises_its_alarm_and_is_never_scored_as_good(pcr):
    sent = live_messages(spoilt(Harm.VIDEO_GONE, 4.1, 100, pcr=pcr), SETTINGS)
    assert column(sent, "state")[:5] == ["ok"] * 3 + ["no_video"] * 2
    assert column(sent, "mos")[2] < 2
    assert column(sent, "alarm", "event") == ["video_lost"]


def test_scrambling_raises_its_own_alarm_and_not_that_for_lost_video():
    sent = live_messages(spoilt(Harm.VIDEO_SCRAMBLED, 4.1, 100), SETTINGS)
    assert column(sent, "alarm", "event") == ["scrambled"]
    assert column(sent, "lost_frames")[3] == pytest.approx(2 * RATE, abs=1)


@pytest.mark.parametrize("codec", Codec)
def test_a_still_picture_is_scored_at_once_and_stands_until_the_next(codec):
    stills = replace(PART, plays=1, rate=Fraction(1, 5))
    stream = build(replace(PLAIN, codec=codec, gop=Gop.STILLS, parts=(stills,), pcr=Pcr.OWN_PID))
    sent = live_messages(stream, SETTINGS)
    assert (set(column(sent, "state")), set(column(sent, "wmber"))) == ({"ok"}, {1})
    assert column(sent, "frames")[:3] == [1, 0, 1]
    assert (sum(column(sent, "pts_errors")), sent["event"]) == (0, [])


@pytest.mark.parametrize("interval_s", [2, 4])
def test_a_report_that_falls_on_each_still_picture_scores_the_one_before(interval_s, monkeypatch):
    monkeypatch.setattr("tools.oddities.judge._REPORT_INTERVAL_S", interval_s)
    stills = replace(PART, plays=2, rate=Fraction(100, 198))
    stream = build(replace(PLAIN, gop=Gop.STILLS, parts=(stills,), pcr=Pcr.OWN_PID))
    assert set(column(live_messages(stream, SETTINGS), "state")) == {"ok"}


def constant_rate(times, x264_options):
    """Frames at those places in a multiplex whose PCR goes on between them."""
    muxer = {"muxrate": "150000"}
    return encode(drifting(len(times), (64, 64)), x264(x264_options), times=times, muxer=muxer)


def live(stream, interval_s=1):
    """The summaries of a stream from `constant_rate`."""
    pipeline, summaries = Pipeline(SETTINGS), []
    step = 10 * PACKET
    for number, start in enumerate(range(0, len(stream), step), 1):
        now_s = number * step * 8 / 150_000
        pipeline.feed(stream[start : start + step], now_s)
        if now_s >= (len(summaries) + 1) * interval_s:
            summaries += pipeline.take_summary(now_s).services
    pipeline.finish()
    return [*summaries, *pipeline.take_summary().services]


@pytest.mark.parametrize(
    ("spacing", "options"),
    [(25, "keyint=8:bframes=0"), (25, "keyint=8:bframes=2:b-adapt=0"), (100, "keyint=1")],
    ids=["a frame a second", "with B frames", "stills that no table declares"],
)
def test_slow_video_loses_nothing(spacing, options):
    periods = live(constant_rate(range(0, 12 * spacing, spacing), options))
    assert sum(each.frames for each in periods) == 12
    assert not any(each.damaged_frames or each.absent_s for each in periods)


@pytest.mark.parametrize(
    ("held", "options", "lost"),
    [(90, "keyint=25", 0), (90, "keyint=20", 90), (140, "keyint=25", 140)],
    ids=["the GOP goes on", "an IDR picture follows", "for over five seconds"],
)
def test_a_pause_is_a_held_picture_only_if_it_is_short_and_the_gop_goes_on(held, options, lost):
    stream = constant_rate([*range(40), *range(40 + held, 60 + held)], options + ":bframes=0")
    (whole,) = live(stream, interval_s=100)
    assert (whole.frames, whole.lost_frames) == (60 + lost, lost)


def test_video_that_has_held_a_picture_may_do_so_again_across_a_summary():
    times = [*range(30), *range(52, 70), *range(160, 170)]
    periods = live(constant_rate(times, "keyint=100:bframes=0"))
    assert {each.state for each in periods[1:]} == {"ok"}
    assert not any(each.lost_frames for each in periods)


@pytest.mark.parametrize("pcr", [Pcr.OWN_PID, Pcr.WITH_VIDEO])
@pytest.mark.parametrize("jump_s", [0.6, 1.3, 20, -1])
def test_live_a_splice_that_breaks_the_counters_loses_nothing(jump_s, pcr):
    later = replace(PART, splice=Splice(jump_s, signalled=False, breaks_counters=True))
    stream = build(replace(PLAIN, parts=(PART, later), pcr=pcr))
    found = answer_live(stream, SETTINGS)
    assert (found.frames, found.damaged_frames) == (stream.frames, 0)


@pytest.mark.parametrize(
    ("harm", "end_s", "alarms"),
    [
        (Harm.VIDEO_GONE, 9, ["video_lost"]),
        (Harm.VIDEO_GONE, 6, []),
        (Harm.VIDEO_SCRAMBLED, 9, []),
        (Harm.OUTAGE, 9, []),
    ],
)
def test_video_that_was_long_away_between_two_reports_is_lost_video(
    harm, end_s, alarms, monkeypatch
):
    monkeypatch.setattr("tools.oddities.judge._REPORT_INTERVAL_S", 30)
    sent = live_messages(spoilt(harm, 3, end_s, pcr=Pcr.OWN_PID), SETTINGS)
    assert column(sent, "alarm", "event") == alarms


def test_scrambling_at_the_end_of_a_mostly_clear_interval_is_not_lost_video(monkeypatch):
    monkeypatch.setattr("tools.oddities.judge._REPORT_INTERVAL_S", 14)
    sent = live_messages(spoilt(Harm.VIDEO_SCRAMBLED, 8, 14.5), SETTINGS)
    assert (column(sent, "state")[0], column(sent, "alarm_video_lost")[0]) == ("ok", False)


@pytest.mark.parametrize("answer", [answer_to_recording, answer_live])
def test_a_signalled_splice_does_not_excuse_scrambling(answer):
    parts = PART, replace(PART, splice=Splice(500, signalled=True, breaks_counters=False))
    fault = Fault(Harm.VIDEO_SCRAMBLED, 3.84, 7.6)
    stream = build(replace(PLAIN, parts=parts, faults=(fault,), pcr=Pcr.OWN_PID))
    assert answer(stream, SETTINGS).lost_frames == pytest.approx(stream.lost_frames, rel=0.1)


def test_an_outage_counts_at_the_frame_rate_before_it():
    parts = replace(PART, plays=6), replace(PART, rate=Fraction(50), declared_rate=Fraction(50))
    stream = build(replace(PLAIN, parts=parts, faults=(Fault(Harm.OUTAGE, 3, 11.5),)))
    assert answer_live(stream, SETTINGS).lost_frames == pytest.approx(stream.lost_frames, rel=0.1)


@pytest.mark.parametrize("burst_s", [3, 6])
def test_input_that_comes_whole_in_bursts_loses_nothing(burst_s):
    stream = build(LONG)
    datagrams = [
        replace(each, arrival_s=each.arrival_s // burst_s * burst_s + each.arrival_s % burst_s / 50)
        for each in stream.datagrams
    ]
    found = answer_live(replace(stream, datagrams=datagrams), SETTINGS)
    assert (found.frames, found.lost_frames) == (stream.frames, 0)


def test_video_that_stutters_is_not_taken_for_stills():
    times = [*range(20), *(100 * burst + frame for burst in range(1, 6) for frame in (0, 1))]
    (whole,) = live(constant_rate(times, "keyint=1"), interval_s=100)
    assert whole.lost_frames == pytest.approx(times[-1] + 1 - len(times), abs=2)
