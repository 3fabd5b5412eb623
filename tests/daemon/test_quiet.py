"""Quiet mode, against what the plain mode reports of the same input."""

import json
import random
from dataclasses import replace
from unittest.mock import Mock

import pytest

from probe.config.load import load_config
from probe.daemon.analysis import Period
from probe.daemon.measuring.measurer import WorkerUse
from probe.daemon.parts import make_quiet, make_status
from probe.daemon.quiet import Quiet
from probe.daemon.reporter import Reporter
from probe.quality.alarms import AlarmRules
from probe.quality.records import DeadTime, VideoFigures
from probe.receiver.records import InputCounters, TunerReading
from probe.sources.records import Selection
from probe.summary import Summary
from probe.telemetry.merging import RULES, MergedReport, fixed_fields
from probe.telemetry.messages import Sender
from probe.telemetry.outlet import OutletState
from probe.transport.counters import TransportCounters
from tests.support import ROOT
from tests.support.rig import ManualClock, Rig, cut, service_of
from tools.daemon.channel import Channel

FIELDS = json.loads((ROOT / "docs/schemas/report.schema.json").read_text())["properties"]
NOT_COUNTS = {"seq", "intervals", "service_id", "video_pid", "width", "height", "memory_bytes"}
NOT_COUNTS |= {"spool_messages", "spool_dropped_total"}
COUNTS = [name for name, field in FIELDS.items() if "integer" in field.get("type", "")]
TOTALS = [*sorted(set(COUNTS) - NOT_COUNTS), "duration", "no_signal_s", "black_s", "still_s"]


def clean(number=1, kbps=4000.0, mos_coding=4.0, dead=None, **scores):
    service = service_of(number, **{"frames": 250, "mos": 4.7, "intact_mos": 4.7} | scores)
    video = VideoFigures(720, 576, 25.0, kbps, 30.0, mos_coding)
    return replace(service, video=video, dead=dead or DeadTime(0.0, 0.0))


class Box:
    def __init__(self, *, quiet=True, privacy=False):
        self.clock, self.reports, self.statuses_s = ManualClock(), [], []
        self.tuner, self.console = Mock(take=lambda: None), Mock()
        parts = AlarmRules(), self, self.clock, self.tuner, self.console
        quiet = Quiet(10, 300) if quiet else None
        self.reporter = Reporter(Sender("box", "boot", privacy), *parts, quiet)

    def send(self, kind, payloads):
        self.reports += payloads if kind == "report" else []

    def repeat_status(self):
        self.statuses_s.append(self.clock.now_s)

    def state(self):
        return OutletState(True)

    def watch(self, *services, times=1, after_s=10, transport=(), source=(), tuner=None, **flags):
        self.tuner.take = lambda: tuner
        for _ in range(times):
            self.clock.now_s += after_s
            period = Period(Summary(TransportCounters(**dict(transport)), services), True, 0)
            counters, due_s = InputCounters(**dict(source)), self.clock.now_s + 60
            flags = {"no_signal": False} | flags
            self.reporter.report(period, counters, 0, WorkerUse(), due_s=due_s, **flags)
        return self

    def merged(self):
        return [report.get("intervals") for report in self.reports]


def totals(reports):
    found = {}
    for report in reports:
        for name in TOTALS:
            key = report["service_id"], report["state"], name
            found[key] = found.get(key, 0) + (report.get(name) or 0)
    return found


@pytest.mark.parametrize(
    ("services", "conditions"),
    [
        ([clean()], {}),
        ([clean(dead=DeadTime(0.4, 3.0))], {}),
        ([clean()], {"transport": {"cat_errors": 1, "pcr_repetition_errors": 40}}),
        ([clean()], {"source": {"rtp_reordered": 3}}),
        ([service_of(1, "no_video")], {}),
        ([replace(service_of(1, "scrambled"), mos_scrambled=4.7)], {}),
        ([], {"idle": True}),
    ],
    ids=["television", "fades", "standing errors", "reordering", "radio", "scrambled", "idle"],
)
def test_a_steady_receiver_reports_at_once_and_then_every_five_minutes(services, conditions):
    box = Box().watch(*services, times=62, **conditions)
    assert box.reports[0]["uptime_s"] == 10
    assert box.merged() in ([None, 30, 30], [None, None, 30, 30])  # the alarm `scrambled` is news
    assert box.reports[-1]["duration"] == 300
    assert (box.console.show.call_count, box.statuses_s) == (62, [])


@pytest.mark.parametrize(
    ("service", "conditions"),
    [
        (clean(damaged_frames=1), {}),
        (clean(dead=DeadTime(6.0, 6.0, faulty_black_share=0.6)), {}),
        (service_of(1, "no_pictures"), {}),
        (clean(), {"no_signal": True}),
        (clean(), {"transport": {"continuity_errors": 1}}),
        (clean(), {"transport": {"transport_errors": 1}}),
        (clean(), {"source": {"no_signal_s": 2.5}}),
        (clean(), {"source": {"socket_drops": 1}}),
        (clean(), {"source": {"queue_dropped_bytes": 1}}),
        (clean(), {"source": {"rtp_lost": 1}}),
        (clean(), {"tuner": TunerReading(lock=False)}),
        (clean(), {"tuner": TunerReading(uncorrected_blocks=1)}),
    ],
)
def test_each_faulty_interval_and_the_next_clean_one_go_at_once_and_alone(service, conditions):
    box = Box().watch(clean(), times=5).watch(service, **conditions)
    assert box.merged() == [None, 4, None]
    box.watch(service, times=2, **conditions).watch(clean())
    assert box.merged() == [None, 4, None, None, None, None]
    assert [report["uptime_s"] for report in box.reports] == [10, 50, 60, 70, 80, 90]


def test_no_interval_is_merged_while_an_alarm_stands():
    box = Box().watch(clean(mos=2.0, damaged_frames=99), times=2).watch(clean(), times=9)
    assert [report["alarm_low_mos"] for report in box.reports] == [False, True, True, True, False]


def test_a_harmless_error_is_news_only_after_an_hour_without_it():
    box, late_pcr = Box(), {"pcr_repetition_errors": 1}
    for clean_intervals in (5, 100, 361):
        box.watch(clean(), times=clean_intervals).watch(clean(), transport=late_pcr)
    found = [report.get("intervals") for report in box.reports if report["pcr_repetition_errors"]]
    assert found == [None, 30, None]


def test_a_change_of_channel_is_seen_under_privacy():
    box = Box(privacy=True).watch(clean(1), times=4).watch(clean(2), times=2)
    assert box.merged() == [None, 3, None]


def test_each_kind_of_field_is_merged_in_its_own_way():
    box = Box().watch(clean())
    box.watch(clean(kbps=1000.0, mos_coding=3.0), tuner=TunerReading(cnr_db=9, post_ber=1e-7))
    box.watch(clean(kbps=None), after_s=5)
    box.watch(clean(kbps=5000.0), after_s=30, tuner=TunerReading(cnr_db=20, post_ber=0))
    box.reporter.flush()
    expected = {"seq": 1, "intervals": 3, "duration": 45, "frames": 750, "uptime_s": 55}
    expected |= {"kbps": 4000, "mos_coding": 3.7778, "mos": 4.7, "time": box.clock.wall()}
    expected |= {"tuner_cnr_db": 9, "tuner_post_ber": 1e-7, "limited_by": "coding"}
    assert {name: box.reports[1][name] for name in expected} == expected


def test_a_score_that_was_unknown_for_a_while_is_unknown():
    box = Box().watch(clean(dead=DeadTime(1.0, 2.0)), times=2).watch(clean(dead=DeadTime()))
    merged = box.watch(clean(), times=28).reports[1]
    found = [merged[name] for name in ("mos_overall", "limited_by", "mos_coding", "still_s")]
    assert found == [None, None, 4, 2]


def test_every_field_has_a_rule_or_is_known_to_need_none():
    """Without a rule a field is still reported rightly, but each change of it costs two reports."""
    fixed = {name for name in fixed_fields(FIELDS) if not name.startswith("alarm_")}
    assert fixed == {
        *("schema", "device", "boot", "service_id", "name", "video_pid", "codec", "saliency"),
        *("state", "idle", "no_signal_cause", "width", "height", "intervals"),
        *("mos", "mos_uncertainty", "mos_scrambled", "wmber", "wmber_normalised", "damaged_share"),
    }
    assert set(RULES) <= set(FIELDS)


def test_a_field_without_a_rule_is_never_merged():
    quiet, (report,) = Quiet(10, 300), Box().watch(clean()).reports
    taken = [quiet.take([report | {"of_a_later_version": n}], [1], 0) for n in (1, 1, 1, 2)]
    assert [each["of_a_later_version"] for reports in taken for each in reports] == [1, 1, 2]


def test_a_merged_report_has_no_field_but_those_of_its_intervals():
    merged, (report,) = MergedReport(), Box().watch(clean()).reports
    merged.add(report)
    assert merged.payload() == report | {"intervals": 1}


def test_a_clock_that_is_set_meanwhile_dates_the_merged_report():
    box = Box().watch(clean(), times=3)
    box.clock.wall = lambda: 1.9e9 + box.clock.now_s
    box.watch(clean(lost_frames=1))
    assert [report["time"] for report in box.reports[1:]] == [1_900_001_030.25, 1_900_001_040.25]


@pytest.mark.parametrize(("damaged_frames", "repeats"), [(0, 0), (5, 5)])
def test_the_status_is_repeated_while_a_fault_waits_to_be_measured(damaged_frames, repeats):
    waiting = replace(clean(damaged_frames=damaged_frames), draft=Mock(is_open=True))
    assert len(Box().watch(clean()).watch(waiting, times=5).statuses_s) == repeats


@pytest.mark.parametrize("seed", range(2))
def test_totals_order_and_numbers_hold_whatever_happens(seed):
    draw, plain, quiet = random.Random(seed), Box(quiet=False), Box()
    numbers = [1]
    for _ in range(400):
        if draw.random() < 0.02:
            numbers = draw.sample(range(1, 6), draw.randint(1, 3))
        dead = DeadTime(*[round(draw.random(), 2)] * 2) if draw.random() < 0.9 else DeadTime()
        services = [clean(n, dead=dead, lost_frames=int(draw.random() < 0.01)) for n in numbers]
        transport = {"packets": draw.randrange(10**5), "pts_errors": draw.randrange(3)}
        source = {"input_bytes": draw.randrange(10**7), "rtp_lost": int(draw.random() < 0.01)}
        after_s = draw.uniform(9.9, 10.1)
        for box in (plain, quiet):
            box.watch(*services, after_s=after_s, transport=transport, source=source)
    quiet.reporter.flush()
    assert totals(quiet.reports) == pytest.approx(totals(plain.reports), abs=1e-6)
    assert [report["seq"] for report in quiet.reports] == list(range(len(quiet.reports)))
    assert len(quiet.reports) < len(plain.reports) / 3
    spans = list(dict.fromkeys((report["time"], report["duration"]) for report in quiet.reports))
    starts = [time - duration_s for time, duration_s in spans]
    assert starts[1:] == pytest.approx([time for time, _ in spans[:-1]], abs=0.02)
    assert max(duration_s for _, duration_s in spans) < 303


def test_the_real_loop_loses_no_count_at_a_loss_a_channel_change_or_the_stop():
    def script(rig, data):
        if rig.during(19.5, 20):
            rig.daemon.inbox.mark(Selection(2))
            rig.channel = Channel(2, 0x200)
            return None
        return cut(data) if rig.during(10, 10.5) else data

    plain, quiet = (Rig(script, 1, decode="never", quiet=each).run(30) for each in (False, True))
    for rig in (plain, quiet):
        rig.daemon.finish(is_stopped=True)
    assert totals(quiet.sent["report"]) == pytest.approx(totals(plain.sent["report"]))
    assert sum(quiet.column("damaged_frames")) > 0
    assert set(quiet.column("service_id")) == {1, 2}
    assert len(quiet.sent["report"]) < len(plain.sent["report"]) / 2


@pytest.mark.parametrize(
    ("values", "announced"),
    [
        ({}, (10, None)),
        ({"quiet": True}, (300, 10)),
        ({"quiet": True, "interval": 7}, (294, 7)),
        ({"quiet": True, "interval": 0.1, "quiet_interval_s": 1.2}, (1.2, 0.1)),
        ({"quiet": True, "interval": 200}, (200, None)),
    ],
)
def test_the_status_announces_the_longest_time_between_reports(values, announced):
    config = load_config(None, {"WMBER_INPUT": "a.ts"}, values)
    status = make_status(config, Sender("box", "boot"))
    assert (status["interval"], status.get("analysis_interval")) == announced
    assert (make_quiet(config) is None) == (announced[1] is None)


@pytest.mark.parametrize("name", ["dvb-t", "iptv", "enigma2"])
def test_the_profiles_are_quiet(name):
    assert load_config(ROOT / f"firmware_config/{name}.toml", {}, {}).report_interval_s == 300
