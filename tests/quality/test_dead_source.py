"""Streams whose black and still seconds are known from how they were made."""

import functools
import json
from fractions import Fraction
from itertools import chain, count, repeat

import av
import numpy as np
import pytest

import probe
from probe.daemon.measuring.orders import LOOK
from probe.quality.alarms import AlarmRules
from probe.settings import Settings
from probe.video.damage.look import sight_of
from tests.support import video
from tools import streams
from tools.daemon.simulation import InstantWorker
from tools.daemon_on_file import reports_on
from tools.streams import Encoding, mpeg2, x264, x265

SIZE = WIDTH, HEIGHT = 160, 96
CONSTANT_RATE = {"b": "600k", "minrate": "600k", "maxrate": "600k", "bufsize": "600k"}
ENCODINGS = {
    "h264": x264("keyint=25:crf=24"),
    "h264-padded": x264("keyint=25:bitrate=600:vbv-maxrate=600:vbv-bufsize=600:nal-hrd=cbr"),
    "h264-long-gop": x264("keyint=250:crf=24"),
    "h264-10-bit": Encoding("libx264", x264("keyint=25:crf=24").options, "yuv420p10le"),
    "hevc": x265("keyint=50:crf=26"),
    "hevc-padded": x265("keyint=25:bitrate=400:vbv-maxrate=400:vbv-bufsize=400:strict-cbr=1"),
    "hevc-padded-long-gop": x265("bitrate=150:vbv-maxrate=150:vbv-bufsize=150:strict-cbr=1"),
    "mpeg2": mpeg2(),
    "mpeg2-padded": Encoding("mpeg2video", {"bf": "2", **CONSTANT_RATE}),
}


def frame_of(luma):
    planes = np.full((HEIGHT * 3 // 2, WIDTH), 128, np.uint8)
    planes[:HEIGHT] = luma
    return av.VideoFrame.from_ndarray(planes, "yuv420p")


def moving(seconds, seed=0):
    return list(video.drifting(25 * seconds, SIZE, seed))


def held(frame, seconds):
    return repeat(frame, 25 * seconds)


def dimmed(frames, gains):
    for frame, gain in zip(frames, gains, strict=False):
        yield frame_of(16 + gain * (frame.to_ndarray()[:HEIGHT] - 16.0))


def encoded(*parts, encoding="h264", **options):
    return streams.encode(chain(*parts), ENCODINGS[encoding], **options)


@functools.cache
def faulty(kind, encoding="h264", seconds=12):
    before = moving(3)
    fault = held(frame_of(16) if kind == "black" else before[-1], seconds)
    return encoded(before, fault, moving(4, seed=1), encoding=encoding)


def result_of(stream, **options):
    return video.run(stream, **options)[0].services[0]


def live(stream, interval=2, worker=InstantWorker, decode="on-loss", **rules):
    """The reports, and each alarm's change with its time."""
    analysis = Settings(decode=decode, faces=False)
    options = {"interval": interval, "alarms": AlarmRules(**rules), "analysis": analysis}
    reports, events = reports_on(stream, worker, **options)
    return reports, [(each["alarm"], each["state"], each["time"] - 1.8e9) for each in events]


def total(reports, name):
    return sum(report[name] or 0 for report in reports)


def counting_looks(looks):
    class Worker(InstantWorker):
        def send(self, order):
            looks.extend([len(order.jobs)] * (order.method == LOOK))
            super().send(order)

    return Worker


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("kind", ["black", "still"])
def test_a_fault_of_twelve_seconds_is_timed_and_named(kind, encoding):
    result = result_of(faulty(kind, encoding))
    assert result.black_s == (pytest.approx(12, abs=2.5) if kind == "black" else 0)
    assert result.still_s == pytest.approx(12, abs=2.5)
    assert result.mos == result_of(video.intact()).mos
    assert result.mos_overall - 1 < (result.mos_coding - 1) / 2


@pytest.mark.parametrize("settings", [{"chunk": 1000}, {"decode": "always"}, {"decode": "partial"}])
def test_neither_chunks_nor_the_decode_mode_change_the_seconds(settings):
    assert result_of(faulty("still"), **settings).dead == result_of(faulty("still")).dead


@pytest.mark.parametrize("interval", [1, 10])
def test_the_daemon_s_reports_add_up_to_the_fault_and_each_has_its_own_part(interval):
    reports, _ = live(faulty("black"), interval)
    assert total(reports, "black_s") == pytest.approx(12, abs=1.5)
    for report in reports:
        end_s = report["time"] - 1.8e9
        inside_s = max(min(end_s, 15) - max(end_s - report["duration"], 3), 0)
        is_at_an_end = not 5 < end_s < 15 or interval > 1
        assert report["black_s"] == pytest.approx(inside_s, abs=1.3 if is_at_an_end else 0.2)


def test_black_raises_its_own_alarm_alone_and_pictures_clear_it():
    reports, changes = live(faulty("black"), interval=1, still_after_s=5, clear_after=1)
    assert [change[:2] for change in changes] == [("black", "raised"), ("black", "cleared")]
    assert 3 + 8 <= changes[0][2] <= 3 + 8 + 2
    worst = reports[12]
    assert (worst["alarm_black"], worst["mos_overall"], worst["limited_by"]) == (True, 1, "black")


def test_a_still_alarms_only_after_a_minute_and_is_looked_at_ever_less():
    looks = []
    _, changes = live(faulty("still", seconds=70), worker=counting_looks(looks))
    assert [change[:2] for change in changes] == [("still", "raised")]
    assert 3 + 60 <= changes[0][2] <= 3 + 60 + 4
    assert len(looks) <= 12


@pytest.mark.parametrize("encoding", ["h264-padded", "h264-long-gop", "hevc-padded-long-gop"])
def test_the_encoder_s_refreshing_of_a_still_does_not_break_its_run(encoding):
    assert result_of(faulty("still", encoding, 24)).dead.still_run_s == pytest.approx(24, abs=2.5)


def test_the_time_that_a_still_must_last_is_configurable():
    assert live(faulty("still"))[1] == []
    assert live(faulty("still"), still_after_s=10)[1][0][:2] == ("still", "raised")


def test_a_still_that_turns_black_is_both_in_turn():
    before = moving(3)
    result = result_of(encoded(before, held(before[-1], 20), held(frame_of(16), 10), moving(2)))
    assert (result.black_s, result.still_s) == pytest.approx((10, 30), abs=2)


def card(level=90, box_at=None):
    """So plain that its I pictures are hardly larger than black ones."""
    luma = np.repeat(np.uint8([level, level + 60]), WIDTH // 2)[None].repeat(HEIGHT, 0)
    if box_at is not None:
        luma[16:48, box_at : box_at + 32] = 235
    return frame_of(luma)


@pytest.mark.parametrize("encoding", ["h264", "mpeg2"])
def test_a_plain_card_that_turns_black_after_long_is_noticed_at_once(encoding):
    parts = held(card(), 40), held(frame_of(16), 12), held(card(), 4)
    assert result_of(encoded(*parts, encoding=encoding)).black_s == pytest.approx(12, abs=2)


@pytest.mark.parametrize("name", ["a loop of one GOP", "two slides in turn"])
def test_pictures_that_recur_are_no_still(name):
    loop = [card(box_at=5 * step) for step in range(25)]
    slides = [*held(card(box_at=0), 5), *held(card(box_at=64), 5)]
    stream = encoded(loop * 40 if "loop" in name else slides * 4, encoding="h264")
    # Two looks can meet the same phase by chance, but the run then ends at the next.
    assert result_of(stream).dead.still_run_s < 30


@pytest.mark.parametrize(
    "encoding", [mpeg2(g="1", bf="0"), x264("keyint=25:intra-refresh=1:bframes=0")]
)
def test_black_is_found_with_only_i_pictures_and_with_none(encoding):
    stream = streams.encode(chain(moving(2), held(frame_of(16), 10), moving(2)), encoding)
    assert result_of(stream).black_s == pytest.approx(10, abs=2)


def test_an_alarm_comes_even_if_the_worker_answers_after_the_fault():
    class Late(InstantWorker):
        turns = 0

        def receive(self):
            Late.turns += 1
            return super().receive() if Late.turns > 30 else None

        def cpu_s(self):
            return Late.turns / 1e6

    before = moving(1)
    stream = encoded(before, held(frame_of(16), 6), moving(16))
    reports, changes = live(stream, worker=Late, black_after_s=5)
    assert total(reports, "black_s") == pytest.approx(6, abs=1.5)
    assert changes[0][:2] == ("black", "raised")
    assert changes[0][2] > 1 + 6 + 2


def test_a_look_that_fails_leaves_its_time_unknown_and_the_run_whole(monkeypatch):
    calls = count()
    fails_once = lambda *given: None if next(calls) == 3 else sight_of(*given)  # noqa: E731
    monkeypatch.setattr("probe.daemon.measuring.bench.sight_of", fails_once)
    reports, changes = live(faulty("still", seconds=24), still_after_s=20)
    assert None in [report["still_s"] for report in reports]
    assert changes[0][:2] == ("still", "raised")


def test_black_is_found_under_a_small_logo_and_under_packet_loss():
    luma = np.full((HEIGHT * 2, WIDTH * 2), 16, np.uint8)
    luma[16:32, 16:48] = 220
    planes = np.vstack((luma, np.full((HEIGHT, WIDTH * 2), 128, np.uint8)))
    stream = encoded(held(av.VideoFrame.from_ndarray(planes, "yuv420p"), 14))
    lost = [each.packets[0] for each in streams.pictures(stream)[60::70]]
    result = result_of(streams.without_packets(stream, lost))
    assert (result.lost_frames, result.black_s) == (5, pytest.approx(14, abs=1))


HARMLESS = {
    "a fade": lambda: (
        moving(2),
        dimmed(moving(2, 1), np.linspace(1, 0, 50)),
        held(frame_of(16), 3),
        dimmed(moving(2, 2), np.linspace(0, 1, 50)),
    ),
    "a dark scene": lambda: (moving(2), dimmed(moving(16, 1), repeat(0.12))),
    "a caption card": lambda: (moving(3), held(moving(1, 1)[0], 6), moving(3)),
    "a slide show": lambda: [held(moving(1, seed)[0], 7) for seed in range(4)],
}


@pytest.mark.parametrize("name", HARMLESS)
def test_a_programme_that_only_looks_dead_raises_no_alarm_and_keeps_its_score(name):
    reports, changes = live(encoded(*HARMLESS[name]()), still_after_s=10)
    assert changes == []
    assert {report["limited_by"] for report in reports} == {"coding"}


@pytest.mark.parametrize(
    "options",
    [
        {"rate": Fraction(2)},
        {"times": range(0, 30_000, 100)},
        {"muxer": {"mpegts_service_type": "2"}},
    ],
    ids=["two a second", "single pictures", "by the SDT"],
)
def test_radio_with_a_picture_is_no_dead_source(options):
    result = result_of(encoded(held(moving(1)[0], 12), **options))
    assert (result.state, result.still_s, result.dead.still_run_s) == ("ok", 0, 0)


def test_a_card_that_was_there_on_joining_counts_as_still_but_lowers_no_score():
    result = result_of(encoded(held(moving(1)[0], 20)))
    assert result.still_s == pytest.approx(20, abs=1)
    assert result.mos_overall == result.mos_coding


@pytest.mark.parametrize("encoding", ["h264", "hevc", "mpeg2"])
def test_moving_pictures_are_never_looked_at(encoding):
    looks = []
    reports, _ = live(encoded(moving(8), encoding=encoding), worker=counting_looks(looks))
    assert (looks, {(each["black_s"], each["still_s"]) for each in reports}) == ([], {(0, 0)})


def test_a_suspicion_that_cannot_be_checked_is_unknown_and_not_good():
    reports, changes = live(faulty("black"), decode="never")
    assert (reports[0]["black_s"], changes) == (0, [])
    for report in reports[3:7]:
        assert [report[name] for name in ("black_s", "still_s", "mos_overall")] == [None] * 3


def test_the_real_daemon_has_its_worker_look(cli, tmp_path):
    path = tmp_path / "black.ts"
    path.write_bytes(encoded(held(frame_of(16), 6)))
    done = cli("run", "--input", path, "--interval", 1)
    reports = [json.loads(line) for line in done.stdout.splitlines()]
    assert total(reports, "black_s") == pytest.approx(6, abs=1.5), done.stderr


def test_no_capture_is_dead_but_the_slate_is_still(corpus):
    for path in (corpus / "captures").glob("*.ts"):
        for result in probe.analyze(path, decode="partial", no_faces=True).services:
            assert not result.black_s, path.name
            assert result.limited_by not in ("black", "still"), path.name
            is_slate = "slate" in path.name and result.state == "ok"
            assert result.still_s > 15 if is_slate else not result.still_s, path.name
