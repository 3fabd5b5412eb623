import pytest

from probe.fleet.incidents.symptoms import symptom_of
from tests.fleet.incidents.scripted import NO_SIGNAL, boxes, hit, outcome, play
from tests.support.messages import report

CLEAN = {"mos": 5, "damaged_frames": 0, "lost_frames": 0, "continuity_errors": 0}
SCRAMBLED = {"state": "scrambled", "alarm_scrambled": True}


@pytest.mark.parametrize(
    ("fields", "fault"),
    [
        ({}, None),
        ({"alarm_low_mos": True, "alarm_no_signal": True, "alarm_black": True}, None),
        ({"continuity_errors": 3}, None),
        ({"mos_overall": 2, "limited_by": "coding"}, None),
        ({"damaged_frames": 1, "mos": 4.9}, "damage"),
        ({"no_signal_s": 3}, "no_signal"),
        ({"state": "no_signal"}, "no_signal"),
        ({"state": "no_video"}, None),
        ({"state": "unsupported_codec"}, None),
        ({"state": "no_video", "lost_frames": 250}, "video_lost"),
        ({"state": "no_pictures", "alarm_video_lost": True}, "video_lost"),
        (SCRAMBLED, None),
        (SCRAMBLED | {"mos_scrambled": 5}, None),
        (SCRAMBLED | {"mos_scrambled": 3}, "damage"),
        (SCRAMBLED | {"continuity_errors": 2}, "damage"),
        (SCRAMBLED | {"lost_frames": 250}, "scrambled"),
        ({"black_s": 1, "still_s": 4}, None),
        ({"black_s": 10, "still_s": 10, "mos_overall": 1, "limited_by": "black"}, "black"),
        ({"still_s": 10, "alarm_still": True}, "still"),
    ],
)
def test_which_reports_show_a_fault(fields, fault):
    symptom = symptom_of(report(**CLEAN | fields))
    assert (symptom and symptom.fault) == fault


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({}, None),
        ({"tuner_lock": True}, None),
        ({"tuner_lock": False}, "no_lock"),
        ({"tuner_lock": True, "tuner_uncorrected_blocks": 7}, "reception"),
        ({"tuner_lock": True, "tuner_uncorrected_blocks": 0}, "upstream"),
        ({"rtp_lost": 4}, "network_loss"),
        ({"rtp_lost": 4, "socket_drops": 4}, "probe_overload"),
        ({"rtp_lost": 0, "jitter_ms": 2}, "upstream"),
        ({"jitter_ms": 120}, "network_jitter"),
        ({"jitter_ms": 60}, None),
    ],
)
def test_the_likely_cause(fields, cause):
    assert symptom_of(report(**fields), usual_jitter_ms=30).cause == cause


@pytest.mark.parametrize(("telling", "cause"), [(1, None), (4, "no_lock")])
def test_a_few_homes_do_not_speak_for_an_incident(telling, cause):
    fleet = boxes(8)
    hit(fleet, 100, 101)
    hit(fleet[:telling], 100, 101, {"tuner_lock": False})
    assert play(fleet, 150)[-1]["cause"] == cause


@pytest.mark.parametrize(("seconds", "expected"), [(8, []), (60, [("source", "", 8)])])
def test_daemons_may_start_a_little_before_their_input(seconds, expected):
    fleet = boxes(8, interval=2, started=0)
    hit(fleet, 0, seconds, NO_SIGNAL | {"service_id": None})
    assert outcome(play(fleet, 120)) == expected
