import errno
import os
import threading
from types import SimpleNamespace

import pytest

import probe
from probe.config.records import ClipOptions
from probe.daemon.evidence import clip_files
from probe.daemon.evidence.clip_files import SPARED_BYTES, save_clip
from probe.daemon.evidence.clips import Clips
from probe.quality.alarms import AlarmChange
from probe.sources.records import Chunk, Selection
from tests.support.rig import Rig, cut, without_video
from tools.daemon.channel import Channel

TITLE = "20270115T080000Z-low_mos-7"


def rig_with(script, directory, **options):
    return Rig(script, decode="never", clips=ClipOptions(directory, 9, **options))


def saved(rig, seconds, directory):
    rig.run(seconds).daemon.finish()
    return sorted(directory.iterdir())


@pytest.mark.parametrize(
    ("harm", "name", "video_s", "damaged_s"),
    [
        (cut, "low_mos-1", 9, 4),
        (without_video, "video_lost-1", 5, 0),  # With no sound, nothing times the missing video.
        (lambda _: None, "no_signal", 9, 0),
    ],
)
def test_analyze_finds_the_last_seconds_in_the_clip(tmp_path, harm, name, video_s, damaged_s):
    rig = rig_with(lambda rig, data: harm(data) if rig.during(12, 99) else data, tmp_path)
    (clip,) = saved(rig, 16.5, tmp_path)
    assert clip.name == f"000001-20270115T080016Z-{name}.ts"
    (service,) = probe.analyze(clip, decode="never").services
    assert service.frames == pytest.approx(25 * video_s, abs=30)
    assert service.damaged_frames == pytest.approx(25 * damaged_s, rel=0.3)


def test_a_clip_has_nothing_of_the_channel_before(tmp_path):
    def script(rig, data):
        if rig.during(3.5, 4):
            rig.daemon.inbox.mark(Selection(2))
            rig.channel = Channel(2, 0x200)
            return None
        return cut(data) if rig.during(5, 99) else data

    (clip,) = saved(rig_with(script, tmp_path), 11, tmp_path)
    assert [each.service_id for each in probe.analyze(clip, decode="never").services] == [2]


def raise_alarm(clips, alarm="low_mos", now_s=0):
    clips.note([AlarmChange("still", False), AlarmChange(alarm, True, 7)], now_s, 1.8e9)
    clips.close()


def clips_of(directory, *chunks, **options):
    clips = Clips(ClipOptions(directory, 10, **options))
    for time_s, data in chunks or [(1, b"stream")]:
        clips.keep(Chunk(data, time_s, time_s))
    return clips


def test_each_kind_of_alarm_is_rationed(tmp_path):
    clips = clips_of(tmp_path, every_s=100)
    for alarm, now_s in (("low_mos", 0), ("low_mos", 99), ("black", 99), ("low_mos", 100)):
        raise_alarm(clips, alarm, now_s)
    names = [path.name.split("-")[2] for path in sorted(tmp_path.iterdir())]
    assert names == ["low_mos", "black", "low_mos"]


def test_a_clip_spans_an_outage(tmp_path):
    times = [*range(1, 21), 500, 501]
    raise_alarm(clips_of(tmp_path, *((time_s, bytes([time_s % 256])) for time_s in times)))
    assert [*next(tmp_path.iterdir()).read_bytes()] == [*range(14, 21), 244, 245]


@pytest.mark.parametrize("limit", ["memory_mb", "quota_mb"])
def test_a_fast_input_is_cut_short_with_a_warning(tmp_path, caplog, limit):
    chunks = [(time_s, bytes([time_s]) * 400_000) for time_s in range(1, 6)]
    raise_alarm(clips_of(tmp_path, *chunks, **{limit: 1}))
    assert next(tmp_path.iterdir()).read_bytes() == chunks[3][1] + chunks[4][1]
    assert caplog.text.count("raise evidence.memory_mb") == 1


def test_the_oldest_go_whatever_the_clock_says_and_no_other_file_does(tmp_path):
    (tmp_path / "holiday.ts").write_bytes(bytes(5000))
    (tmp_path / ".clip.part").write_bytes(b"left by a power cut")
    for year in (2030, 1970, 2027, 1971):
        save_clip(tmp_path, f"{year}0101T000000Z-no_signal", [bytes(200), bytes(200)], 1000)
    names = sorted(path.name[:11] for path in tmp_path.iterdir())
    assert names == ["000003-2027", "000004-1971", "holiday.ts"]


def test_the_disk_is_never_filled_and_no_clip_goes_in_vain(tmp_path, monkeypatch):
    first = save_clip(tmp_path, TITLE, [bytes(400)], 1e6)
    usage = SimpleNamespace(free=SPARED_BYTES + 100)
    monkeypatch.setattr(clip_files.shutil, "disk_usage", lambda _: usage)
    with pytest.raises(OSError, match="would stay free"):
        save_clip(tmp_path, TITLE, [bytes(501)], 1e6)
    assert list(tmp_path.iterdir()) == [first]
    second = save_clip(tmp_path, TITLE, [bytes(500)], 1e6)
    assert list(tmp_path.iterdir()) == [second]


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS])
def test_a_failing_disk_leaves_no_file_and_is_outlived(tmp_path, monkeypatch, caplog, code):
    def fail(_file):
        raise OSError(code, os.strerror(code))

    clips = clips_of(tmp_path, every_s=1)
    with monkeypatch.context() as broken:
        broken.setattr(os, "fsync", fail)
        raise_alarm(clips)
    assert os.strerror(code) in caplog.text
    assert not list(tmp_path.iterdir())
    raise_alarm(clips, now_s=1)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"stream"]


def test_the_loop_goes_on_while_the_disk_hangs(tmp_path, monkeypatch):
    disk = threading.Event()
    monkeypatch.setattr(os, "fsync", lambda _: disk.wait(60))
    rig = rig_with(lambda _, data: cut(data), tmp_path).run(10)
    assert rig.column("alarm_low_mos")[-2:] == [True, True]
    assert not list(tmp_path.glob("*.ts"))
    disk.set()
    assert len(saved(rig, 10, tmp_path)) == 1
