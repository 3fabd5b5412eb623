"""The rules, on what `collect` exports for one fleet with a fault every three minutes."""

import json
import re
import subprocess
import time
from collections import defaultdict
from datetime import UTC, datetime

import pytest

from probe.fleet.metrics import fleet_page
from probe.fleet.receiver import Moment
from probe.fleet.roster import Roster, RosterLimits
from tests.fleet.incidents.scripted import EPOCH, boxes, hit
from tests.support import ROOT
from tools.fleet.servers import find_program

RULES = ROOT / "tools/incidents/rules.yml"
SCRAPE_S, END_S = 15, 1320
EXPECTED = {
    # By the time at which it is due: the alert, its own labels and its summary.
    180: ("Source", {"service_id": "1"}, "viewers of service 1 have a fault: 15"),
    360: ("Group", {"group_name": "region", "group_value": "r1"}, "have a fault: 16"),
    540: ("Group", {"group_name": "transmitter", "group_value": "t0"}, "have a fault: 7"),
    720: ("Group", {"group_name": "transmitter", "group_value": "t3"}, "have a fault: 4"),
    900: None,
    1200: ("Silent", {"group_name": "transmitter", "group_value": "t2"}, "have gone: 8"),
}
NAMES = {"Source": "SourceIncident", "Group": "GroupIncident", "Silent": "GroupSilent"}
EXPORTED = "faulty_reports_total", "receiver_labels", "receiver_presence", "idle"


@pytest.fixture(scope="module")
def series():
    """The value of each at each scrape."""
    cells = {
        (t, service): boxes(
            4, {"region": f"r{t // 2}", "transmitter": f"t{t}"}, services=(service,), quiet=t % 2
        )
        for t in range(4)
        for service in (1, 2)
    }
    fleet = [box for cell in cells.values() for box in cell]
    cells[0, 1][0].hit(0, END_S, {"idle": True, "state": "no_video", "mos": None})
    hit(fleet, 121, 122, services=(1,))
    hit([box for box in fleet if box.labels["region"] == "r1"], 301, 302)
    hit(cells[0, 1] + cells[0, 2], 481, 482)
    hit(cells[3, 2], 661, 662)
    cells[1, 1][0].hit(841, 842)
    for box in cells[2, 1] + cells[2, 2]:
        box.until = 960
    now_s = 0
    roster = Roster(RosterLimits(), lambda: Moment(now_s, EPOCH + now_s))
    messages = sorted((m for box in fleet for m in box.messages(END_S)), key=lambda m: -m[0])
    values = defaultdict(dict)
    for scrape_s in range(0, END_S, SCRAPE_S):
        while messages and messages[-1][0] <= scrape_s:
            now_s, message = messages.pop()
            roster.take(message)
        now_s = scrape_s
        page = "".join(fleet_page(roster, [f"wmber_{name}" for name in EXPORTED]))
        for name, labels, value in re.findall(r"^(\w+)\{(.*)\} (.*)$", page, re.MULTILINE):
            values[f'{name}{{job="wmber",instance="a",{labels}}}'][scrape_s] = value
    return values


def due(alert):
    """Its name, labels and summary."""
    kind, labels, ending = alert
    scope = "source" if kind == "Source" else "group"
    group = "with {group_name}={group_value} ".format(**labels) if scope == "group" else ""
    common = {"job": "wmber", "instance": "a", "severity": "critical", "scope": scope}
    return f"Wmber{NAMES[kind]}", labels | common, f"Nearly all {group}{ending}"


def test_prometheus_gives_each_fault_its_scope(series, promtool, tmp_path):
    cases = []
    for at_s, alert in EXPECTED.items():
        name, labels, summary = due(alert) if alert else (None, None, None)
        firing = [{"exp_labels": labels, "exp_annotations": {"summary": summary}}]
        cases += [
            {"eval_time": f"{at_s}s", "alertname": other, "exp_alerts": firing * (other == name)}
            for other in (f"Wmber{each}" for each in NAMES.values())
        ]
    lone = {"labels": '{device="r0-t1-1-0"}', "value": 1}
    devices = [
        {
            "expr": "count by (device) (wmber:device_affected)",
            "eval_time": f"{at_s}s",
            "exp_samples": [] if alert else [lone],
        }
        for at_s, alert in EXPECTED.items()
    ]
    scrapes = range(0, END_S, SCRAPE_S)
    inputs = [
        {"series": name, "values": " ".join(values.get(at_s, "stale") for at_s in scrapes)}
        for name, values in series.items()
    ]
    test = {"input_series": inputs, "alert_rule_test": cases, "promql_expr_test": devices}
    suite = {"rule_files": [str(RULES)], "evaluation_interval": "15s", "tests": [test]}
    test["interval"] = "15s"
    (tmp_path / "test.yml").write_text(json.dumps(suite))
    promtool("test", "rules", tmp_path / "test.yml")


def test_victoria_metrics_fires_those_alerts_and_no_others(series, start_database):
    if not find_program("vmalert"):
        pytest.skip("needs the victoria-metrics package")
    database = start_database("-search.maxStalenessInterval=20s")
    start = (int(time.time()) - 2 * END_S) // 60 * 60
    lines = (
        f"{name} {value} {1000 * (start + at_s)}\n"
        for name, values in series.items()
        for at_s, value in values.items()
    )
    database.post("/api/v1/import/prometheus", [], "".join(lines).encode())
    database.get("/internal/force_flush")
    begin, end = (f"{datetime.fromtimestamp(t, UTC):%FT%TZ}" for t in (start, start + END_S))
    url = f"http://{database.address}"
    command = [find_program("vmalert"), f"-rule={RULES}", f"-datasource.url={url}"]
    command += [f"-remoteWrite.url={url}", "-remoteWrite.flushInterval=50ms"]
    command += ["-datasource.queryStep=15s"]
    command += [f"-replay.timeFrom={begin}", f"-replay.timeTo={end}", "-replay.rulesDelay=1s"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as replay:
        # Each rule reads what the one before has written.
        while replay.poll() is None:
            database.get("/internal/force_flush")
            time.sleep(0.15)
        assert replay.returncode == 0, replay.stderr.read()
    fired = {}
    for each in database.export('ALERTS{alertstate="firing"}'):
        (at_s,) = {ms // 1000 - start for ms in each["timestamps"]} & EXPECTED.keys()
        labels = each["metric"]
        name, *_ = (labels.pop(n) for n in ("alertname", "__name__", "alertstate", "alertgroup"))
        assert fired.setdefault(at_s, (name, labels)) == (name, labels)
    assert fired == {at_s: due(alert)[:2] for at_s, alert in EXPECTED.items() if alert}
