"""The alerts about a whole service: from reports, through the page at /metrics, to promtool."""

import json
import re
from collections import defaultdict

import pytest

from probe.fleet.metrics import fleet_page
from probe.fleet.records import Status
from tests.fleet.test_quiet import CLEAN, quiet_status
from tests.support import ROOT
from tests.support.messages import report

GOOD = {"mos": 5}
POOR = {"mos": 2}
STILL = {"mos": 5, "frames": 0, "damaged_frames": 0, "lost_frames": 0}
NO_SIGNAL = {"state": "no_signal"}
NO_VIDEO = {"state": "no_video"}
NO_PICTURES = {"state": "no_pictures"}
SCRAMBLED = {"state": "scrambled", "alarm_scrambled": True}
RADIO = {"state": "no_video", "video_pid": None, "codec": None}
LOST = {"alarm_video_lost": True}
PRIVATE = {"service_id": None, "name": None, "video_pid": None}
UNTUNED = PRIVATE | {"state": "no_signal", "codec": None}
IDLE = {"state": "no_video", "idle": True}
OTHER_SERVICE = {"service_id": 7}
ALERTS = {"Away": "critical", "Degraded": "critical", "Black": "critical"}
ALERTS |= dict.fromkeys(("Scrambled", "Still", "Starved"), "warning")


class Fleet:
    """Receivers that report, and are scraped, once a minute."""

    def __init__(self, roster, clock):
        self._roster, self._clock = roster, clock
        self.minutes = 0
        self._values = defaultdict(dict)

    def run(self, minutes, receivers, *, offline=0):
        """`receivers` has each one's fields. The first `offline` say goodbye after reporting."""
        for minute in range(self.minutes, self.minutes + minutes):
            self._clock.elapsed_s = 60 * minute
            for number, fields in enumerate(receivers):
                self._roster.take(report(6 * minute, f"box{number}", **fields))
            for number in range(offline):
                self._roster.take(Status(f"box{number}", False))
            for line in "".join(fleet_page(self._roster)).splitlines():
                if not line.startswith("#"):
                    series, value = line.rsplit(" ", 1)
                    self._values[series][minute] = value
        self.minutes += minutes

    def input_series(self):
        """With the labels that Prometheus adds when it scrapes."""
        return [
            {
                "series": re.sub(r"(\w+)\{?([^}]*)\}?", r'\1{job="wmber",instance="a",\2}', series),
                "values": " ".join(values.get(minute, "stale") for minute in range(self.minutes)),
            }
            for series, values in self._values.items()
        ]


@pytest.fixture
def fleet(roster, clock):
    return Fleet(roster, clock)


@pytest.fixture
def expect(fleet, promtool, tmp_path):
    """Checks that exactly these alerts fire now. Each is given by its summary.

    `nor` names alerts about single receivers that must not fire either.
    """

    def check(service_id="1031", nor=(), **summaries):
        labels = {"job": "wmber", "instance": "a"}
        labels |= {"service_id": service_id} if service_id else {}
        cases = []
        for name, severity in ALERTS.items():
            alert = {
                "exp_labels": labels | {"severity": severity},
                "exp_annotations": {"summary": summaries.get(name.lower())},
            }
            case = {"eval_time": f"{fleet.minutes - 1}m", "alertname": f"WmberService{name}"}
            cases.append(case | {"exp_alerts": [alert] if name.lower() in summaries else []})
        cases += [case | {"alertname": name, "exp_alerts": []} for name in nor]
        test = {"interval": "1m", "input_series": fleet.input_series(), "alert_rule_test": cases}
        suite = {"rule_files": [str(ROOT / "tools/fleet/alerts.yml")], "tests": [test]}
        (tmp_path / "test.yml").write_text(json.dumps(suite))
        promtool("test", "rules", tmp_path / "test.yml")

    return check


@pytest.mark.parametrize(
    "away",
    [
        pytest.param([NO_SIGNAL] * 11, id="no signal"),
        pytest.param([NO_VIDEO] * 11, id="no video, from probes without the alarm"),
        pytest.param([NO_SIGNAL | {"idle": False}] * 11 + [IDLE] * 30, id="most are in standby"),
        pytest.param([NO_PICTURES] * 11, id="no pictures"),
        pytest.param([NO_VIDEO | LOST] * 11, id="the state and the alarm count once"),
        pytest.param([GOOD | LOST] * 11, id="pictures that come and go"),
        pytest.param([RADIO | LOST] * 11, id="video taken out of the PMT"),
        pytest.param([NO_SIGNAL] * 4 + [NO_VIDEO] * 4 + [NO_PICTURES] * 3, id="mixed"),
    ],
)
def test_a_service_that_is_away_for_most_of_its_viewers_is_critical(fleet, expect, away):
    fleet.run(3, away + [GOOD] * 9 + [GOOD | OTHER_SERVICE] * 20)
    expect(away="Service 1031 is away on 55% of its receivers")


@pytest.mark.parametrize(
    "receivers",
    [
        pytest.param([RADIO] * 25, id="radio"),
        pytest.param([RADIO | PRIVATE] * 25, id="radio with privacy"),
        pytest.param([SCRAMBLED] * 25, id="always scrambled"),
        pytest.param([SCRAMBLED | LOST] * 25, id="scrambled with an old alarm"),
        pytest.param([{"state": "unsupported_codec", "codec": "vvc"}] * 25, id="another codec"),
        pytest.param([STILL] * 25, id="still pictures"),
        pytest.param([IDLE] * 25, id="standby, even if it names its service"),
        pytest.param([UNTUNED] * 25, id="never tuned"),
        pytest.param([NO_SIGNAL] * 2 + [GOOD] * 23, id="two pulled aerials"),
        pytest.param([NO_SIGNAL] * 2 + [SCRAMBLED] * 23, id="two pulled aerials, scrambled"),
        pytest.param([NO_SIGNAL] * 10 + [GOOD] * 10, id="only half"),
        pytest.param([NO_SIGNAL] * 19 + [GOOD | OTHER_SERVICE] * 20, id="too few viewers"),
        pytest.param([POOR | PRIVATE] * 5 + [GOOD | PRIVATE] * 15, id="a quarter poor, privacy"),
    ],
)
def test_no_alert_without_a_fault_of_the_service(fleet, expect, receivers):
    fleet.run(5, receivers)
    expect()


def test_the_alert_waits_two_minutes_lasts_through_a_change_of_state_and_ends(fleet, expect):
    fleet.run(2, [NO_SIGNAL] * 20)
    expect()
    fleet.run(1, [NO_PICTURES] * 20)
    expect(away="Service 1031 is away on 100% of its receivers")
    fleet.run(1, [GOOD] * 20)
    expect()


def test_receivers_that_have_fallen_silent_are_no_viewers(fleet, expect):
    fleet.run(1, [GOOD] * 20 + [NO_SIGNAL] * 30)
    fleet.run(3, [GOOD] * 20)
    expect()


def test_receivers_that_are_switched_off_are_no_viewers(fleet, expect):
    fleet.run(3, [NO_SIGNAL] * 30 + [GOOD] * 20, offline=30)
    expect()
    fleet.run(3, [GOOD] * 30 + [NO_SIGNAL] * 20, offline=30)
    expect(away="Service 1031 is away on 100% of its receivers")


def test_receivers_with_privacy_are_one_audience(fleet, expect):
    fleet.run(3, [NO_VIDEO | PRIVATE] * 20 + [GOOD] * 30)
    expect(None, away="An unnamed service is away on 100% of its receivers")
    fleet.run(3, [POOR | PRIVATE] * 6 + [GOOD | PRIVATE] * 14 + [GOOD] * 30)
    expect(None, degraded="An unnamed service is poor on 30% of its receivers")


def test_a_service_that_turns_scrambled_is_a_warning_for_an_hour(fleet, expect):
    fleet.run(1, [GOOD] * 20)
    fleet.run(3, [SCRAMBLED] * 15 + [GOOD] * 5)
    expect(scrambled="Service 1031 was in the clear, and is scrambled on 75% of its receivers")
    fleet.run(60, [SCRAMBLED] * 15 + [GOOD] * 5)
    expect()


@pytest.mark.parametrize(
    ("before", "after"),
    [
        pytest.param([NO_SIGNAL] * 20, [SCRAMBLED] * 20, id="back from an outage"),
        pytest.param([GOOD] * 12 + [SCRAMBLED] * 8, [GOOD] * 8 + [SCRAMBLED] * 12, id="some pay"),
        pytest.param([GOOD | PRIVATE] * 20, [SCRAMBLED | PRIVATE] * 20, id="privacy"),
    ],
)
def test_scrambling_is_no_news_unless_that_service_was_in_the_clear(fleet, expect, before, after):
    fleet.run(1, before)
    fleet.run(3, after)
    expect()


def test_a_dead_source_is_one_alert_and_only_black_is_critical(fleet, expect):
    still = GOOD | {"alarm_still": True}
    fleet.run(3, [still] * 15 + [GOOD] * 5)
    expect(still="Service 1031 stands still on 75% of its receivers")
    fleet.run(3, [still | {"alarm_black": True}] * 15 + [GOOD] * 5)
    expect(black="Service 1031 is black on 75% of its receivers")


def test_poor_coding_is_a_warning_once_it_lasts(fleet, expect):
    fleet.run(15, [GOOD | {"mos_coding": 2}] * 20)
    expect()
    fleet.run(1, [GOOD | {"mos_coding": 2}] * 20)
    expect(starved="Service 1031 is coded poorly, at MOS 2.0")


def test_a_scrambled_service_can_be_degraded(fleet, expect):
    fleet.run(3, [SCRAMBLED | {"mos_scrambled": 2}] * 6 + [SCRAMBLED | {"mos_scrambled": 5}] * 14)
    expect(degraded="Service 1031 is poor on 30% of its receivers")


@pytest.fixture
def quiet(roster):
    """A hundred quiet receivers, of which a collector that starts has only the statuses."""
    for number in range(100):
        roster.take(quiet_status(f"box{number}"))


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize("fault", [POOR, NO_SIGNAL], ids=["poor", "away"])
def test_the_few_quiet_receivers_with_a_fault_do_not_stand_for_all_at_a_start(fleet, expect, fault):
    fleet.run(5, [fault] * 20)
    expect()


@pytest.mark.usefixtures("quiet")
def test_one_burst_in_a_quiet_fleet_raises_nothing_and_a_lasting_fault_does(fleet, expect):
    fleet.run(1, [POOR] * 100)
    for _ in range(2):
        fleet.run(4, [])
        expect(nor=("WmberPoorPicture", "WmberReceiverSilent", "WmberReceiversVanished"))
        fleet.run(1, [CLEAN | {"intervals": 30, "duration": 300}] * 100)
    fleet.run(3, [POOR] * 30)
    expect(degraded="Service 1031 is poor on 30% of its receivers")
