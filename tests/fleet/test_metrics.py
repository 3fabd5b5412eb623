import pytest
from prometheus_client.parser import text_string_to_metric_families

from probe.fleet.metrics import fleet_page
from tests.support import ROOT
from tests.support.messages import HOSTILE_NAME, HOSTILE_NAME_SHOWN, report

CLEAN = dict.fromkeys(("damaged_frames", "lost_frames", "continuity_errors", "transport_errors"), 0)


def page(roster):
    return "".join(fleet_page(roster))


def samples(roster, name):
    families = text_string_to_metric_families(page(roster))
    return [(s.labels, s.value) for family in families for s in family.samples if s.name == name]


def test_an_unscored_service_has_a_state_and_no_score(roster):
    roster.take(report(0, mos=5))
    assert samples(roster, "wmber_mos") == [({"device": "box", "service_id": "1031"}, 5)]
    roster.take(report(1, state="scrambled", mos=None, alarm_scrambled=True, alarm_low_mos=False))
    assert samples(roster, "wmber_mos") == samples(roster, "wmber_wmber") == []
    assert [labels["state"] for labels, _ in samples(roster, "wmber_service_info")] == ["scrambled"]
    assert [labels["alarm"] for labels, _ in samples(roster, "wmber_alarm")] == ["scrambled"]


def test_frames_that_were_due_count_without_a_score_and_a_still_picture_scores_without_any(roster):
    def values(*names):
        return [[value for _, value in samples(roster, f"wmber_{name}")] for name in names]

    due = {"frames": 250, "damaged_frames": 250, "lost_frames": 250}
    roster.take(report(0, state="no_video", mos=None, alarm_video_lost=True, **due))
    assert values("mos", "frames_total", "lost_frames_total") == [[], [250], [250]]
    assert [labels["alarm"] for labels, _ in samples(roster, "wmber_alarm")] == ["video_lost"]
    roster.take(report(1, mos=5, **dict.fromkeys(due, 0)))
    assert values("mos", "frames_total", "lost_frames_total", "alarm") == [[5], [250], [250], []]


def test_idle_is_a_gauge_of_the_receivers_that_send_it(roster):
    roster.take(report(device="asleep", state="no_video", idle=True))
    roster.take(report(device="awake", idle=False))
    roster.take(report(device="old"))
    assert samples(roster, "wmber_idle") == [({"device": "asleep"}, 1), ({"device": "awake"}, 0)]


def test_a_withheld_service_id_is_an_empty_label(roster):
    roster.take(report(service_id=None, name=None))
    assert 'wmber_mos{device="box",service_id=""} 3.5' in page(roster)


def test_a_silent_receiver_leaves_only_its_labels_and_presence(roster, clock):
    roster.take(report(tuner_cnr_db=20))
    clock.elapsed_s = 31
    left = [line for line in page(roster).splitlines() if '"box"' in line]
    assert left == [
        'wmber_receiver_labels{device="box"} 1.0',
        'wmber_receiver_presence{device="box",presence="silent"} 1.0',
    ]


def test_a_hostile_name_stays_one_label(roster, promtool):
    roster.take(report(name=HOSTILE_NAME, device='a"b'))
    ((labels, _),) = samples(roster, "wmber_service_info")
    assert (labels["name"], labels["device"]) == (HOSTILE_NAME_SHOWN, 'a"b')
    promtool("check", "metrics", text=page(roster))


def test_the_video_and_what_limits_it_are_shown_until_they_are_unknown(roster, promtool):
    video = {"width": 720, "height": 576, "fps": 25, "kbps": 900, "qp": 41, "measured_share": 0.5}
    gauges = video | {"mos_coding": 2.2, "mos_overall": 2.1, "worker_failures": 1}
    roster.take(report(0, limited_by="coding", jitter_ms=2.5, black_s=1, still_s=3, **gauges))
    expected = gauges | {"jitter_seconds": 0.0025, "limited_by": 1}
    assert {name: samples(roster, f"wmber_{name}")[0][1] for name in expected} == expected
    assert samples(roster, "wmber_limited_by")[0][0]["cause"] == "coding"
    promtool("check", "metrics", text=page(roster))
    roster.take(report(1, state="scrambled", mos_scrambled=3.2, still_s=10, alarm_still=True))
    assert not any(samples(roster, f"wmber_{name}") for name in expected)
    totals = {"mos_scrambled": 3.2, "black_seconds_total": 1, "still_seconds_total": 13, "alarm": 1}
    assert {name: samples(roster, f"wmber_{name}")[0][1] for name in totals} == totals


@pytest.mark.parametrize(
    ("fields", "faults"),
    [
        *(({name: 1}, 1) for name in (*CLEAN, "no_signal_s", "alarm_black", "alarm_video_lost")),
        ({"state": "no_signal"}, 1),
        ({"state": "scrambled", "continuity_errors": 1}, 1),
        ({"state": "scrambled", "alarm_scrambled": True}, 0),
        ({"state": "no_video", "no_signal_s": 10, "idle": True}, 0),
        ({"state": "no_video"}, 0),
        ({"mos_overall": 2, "limited_by": "coding", "black_s": 1, "alarm_low_mos": True}, 0),
    ],
    ids=str,
)
def test_one_faulty_report_between_two_scrapes_is_counted_once(roster, fields, faults):
    once = report(1, **CLEAN | fields)
    for each in (report(0, **CLEAN), once, once, report(2, **CLEAN)):
        roster.take(each)
    key = {"device": "box", "service_id": "1031"}
    assert samples(roster, "wmber_faulty_reports_total") == [(key, faults)]


def test_labels_stay_text_take_no_other_label_s_name_and_change_no_other_series(roster, promtool):
    roster.take(report(0))
    before = [labels for labels, _ in samples(roster, "wmber_mos")]
    labels = {"label_device": '"} 1 \\', "label_job": "<b>é\\n"}
    roster.take(report(1, label_region="old"))
    roster.take(report(2, **labels))
    assert samples(roster, "wmber_receiver_labels") == [({"device": "box"} | labels, 1)]
    assert [labels for labels, _ in samples(roster, "wmber_mos")] == before
    promtool("check", "metrics", text=page(roster))


def test_the_alert_rules_pass_their_tests(promtool):
    promtool("check", "rules", ROOT / "tools/fleet/alerts.yml")
    promtool("test", "rules", ROOT / "tools/fleet/alerts_test.yml")
