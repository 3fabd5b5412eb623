"""The real loop and pipeline, on simulated time."""

import json

import pytest

from probe.config.records import WebInterface
from probe.pipeline import Pipeline
from probe.sources.records import Break, Idle, Selection
from tests.support import ROOT
from tests.support.rig import Rig, cut
from tools.daemon.channel import Channel

UNLISTED = b"".join(b"\x47\x01\x00" + bytes([0x90 + n]) * 185 for n in range(10))


def test_a_clean_stream_is_reported_on_the_dot_and_to_its_last_frame():
    rig = Rig().run(6.5)
    rig.daemon.finish()
    assert rig.column("seq") == [0, 1, 2, 3]
    assert rig.column("duration") == [2, 2, 2, 1]
    assert sum(rig.column("frames")) == pytest.approx(175, abs=1)
    assert set(rig.column("wmber")) == {1}
    assert (rig.column("spool_messages")[0], rig.column("spool_dropped_total")[0]) == (4, 9)
    assert rig.sent["event"] == []


def test_a_wall_clock_that_jumps_changes_only_the_label():
    rig = Rig().run(3)
    rig.daemon.wall_offset_s += 1e8
    rig.run(6)
    assert rig.column("duration") == [2, 2, 2]
    assert rig.column("time") == [1.8e9 + 2, 1.9e9 + 4, 1.9e9 + 6]


def test_damage_raises_an_alarm_and_recovery_clears_it():
    rig = Rig(lambda rig, data: cut(data) if rig.during(0, 6) else data).run(16)
    assert rig.column("state", "event") == ["raised", "cleared"]
    assert set(rig.column("alarm", "event")) == {"low_mos"}
    assert rig.column("alarm_low_mos")[:3] == [False, True, True]


def test_an_outage_is_no_signal_and_its_frames_are_lost_in_its_own_intervals():
    rig = Rig(lambda rig, data: b"" if rig.during(4, 10) else data).run(16)
    assert rig.column("state") == ["ok"] * 2 + ["no_signal"] * 3 + ["ok"] * 3
    assert rig.column("wmber") == [1] * 2 + [None] * 3 + [1] * 3
    assert rig.column("no_signal_s")[1:5] == [0, 2, 2, 2]
    assert sum(rig.column("lost_frames")[2:5]) == pytest.approx(150, abs=2)
    assert set(rig.column("alarm", "event")) == {"no_signal"}


def test_a_short_silence_is_the_viewer_s_loss():
    rig = Rig(lambda rig, data: b"" if rig.during(3, 4) else data).run(8)
    assert sum(rig.column("lost_frames")) == pytest.approx(25, abs=2)
    assert sum(rig.column("no_signal_s")) == 0


def test_the_probe_s_own_loss_is_not_charged_to_the_picture():
    def overrun(rig, data):
        if not rig.during(3, 3.5):
            return data
        rig.daemon.inbox.put(data[: 20 * 188])
        rig.daemon.inbox.mark(Break())
        return data[45 * 188 :]

    rig = Rig(overrun).run(8)
    assert (sum(rig.column("damaged_frames")), sum(rig.column("continuity_errors"))) == (0, 0)
    assert rig.column("frames")[-1] == pytest.approx(50, abs=2)


@pytest.mark.parametrize(("data", "state"), [(b"", "no_signal"), (UNLISTED, "no_video")])
def test_without_a_service_there_is_still_one_report_of_the_same_shape(data, state):
    (report,) = Rig(lambda *_: data).run(2).sent["report"]
    assert (report["state"], report["mos"], report["wmber"]) == (state, None, None)
    assert report.keys() - {"no_signal_cause"} == Rig().run(2).sent["report"][0].keys()


def test_a_selection_closes_the_old_service_s_report_at_once():
    rig = Rig().run(2.9)
    rig.daemon.inbox.mark(Selection(2))
    rig.channel = Channel(2, 0x200)
    rig.run(6)
    assert rig.column("service_id") == [1, 1, 2, 2]
    assert rig.column("duration") == [2, 1, 1, 2]
    assert (sum(rig.column("damaged_frames")), rig.column("wmber")[-1]) == (0, 1)


def test_on_an_http_input_standby_that_openwebif_tells_late_is_no_outage():
    def script(rig, data):
        if rig.daemon.now_s == 8:
            rig.daemon.inbox.mark(Idle())
        return None if rig.during(4, 9) else data

    rig = Rig(script, openwebif=WebInterface("http://127.0.0.1")).run(14)
    assert rig.column("state") == ["ok"] * 3 + ["no_video"] * 4
    assert rig.column("idle") == [False] * 3 + [True] * 4
    assert (sum(rig.column("lost_frames")), sum(rig.column("no_signal_s"))) == (0, 0)


def test_privacy_keeps_the_service_out_of_reports_and_events():
    rig = Rig(lambda _, data: cut(data), privacy=True).run(4)
    assert rig.sent["event"]
    assert "Channel" not in json.dumps(rig.sent)
    assert {*rig.column("service_id"), *rig.column("video_pid")} == {None}
    assert rig.column("service_id", "event") == [None]


def test_a_bug_in_the_analysis_is_counted_and_outlived(monkeypatch):
    rig = Rig().run(2.9)
    with monkeypatch.context() as patch:
        patch.setattr(Pipeline, "feed", lambda *_: 1 / 0)
        rig.run(3.4)
    rig.run(8)
    assert rig.column("analysis_restarts") == [0, 1, 0, 0]
    assert rig.column("state")[-1] == "ok"


def test_the_watchdog_starves_when_the_source_is_stuck_but_not_when_it_is_silent():
    assert Rig(lambda *_: b"").run(90).daemon.progress_s >= 89
    assert Rig(lambda *_: None).run(90).daemon.progress_s < 61


def test_the_manual_names_every_field_of_a_report():
    manual = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    assert not [name for name in Rig().run(2).sent["report"][0] if f"`{name}`" not in manual]
