from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.parser import text_string_to_metric_families

from probe.fleet.metrics import FleetMetrics
from tests.support import ROOT
from tests.support.messages import HOSTILE_NAME, HOSTILE_NAME_SHOWN, report


def page(roster):
    registry = CollectorRegistry()
    registry.register(FleetMetrics(roster))
    return generate_latest(registry).decode()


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


def test_a_silent_receiver_leaves_only_its_presence(roster, clock):
    roster.take(report(tuner_cnr_db=20))
    clock.elapsed_s = 31
    left = [line for line in page(roster).splitlines() if '"box"' in line]
    assert left == ['wmber_receiver_presence{device="box",presence="silent"} 1.0']


def test_a_hostile_name_stays_one_label(roster, promtool):
    roster.take(report(name=HOSTILE_NAME, device='a"b'))
    ((labels, _),) = samples(roster, "wmber_service_info")
    assert (labels["name"], labels["device"]) == (HOSTILE_NAME_SHOWN, 'a"b')
    promtool("check", "metrics", text=page(roster))


def test_the_alert_rules_pass_their_tests(promtool):
    promtool("check", "rules", ROOT / "tools/fleet/alerts.yml")
    promtool("test", "rules", ROOT / "tools/fleet/alerts_test.yml")
