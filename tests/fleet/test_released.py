"""The released `watch` and `collect`, from the repository's history, read today's messages."""

import base64
import json
import subprocess
import sys
import time

import pytest

from probe.fleet.incidents.announcer import incidents_topic
from probe.telemetry.merging import MergedReport
from probe.telemetry.messages import encode
from tests.fleet.storing import stored
from tests.support import ROOT
from tests.support.messages import publish
from tests.support.mosquitto import wait_for
from tools.fleet.simulated_receiver import SimulatedReceiver

RELEASE = "5d9094d"
LABELS = {f"{letter}{'n' * 31}": "語" * 64 for letter in "abcdefgh"}
DEVICE = "sim-000000"


@pytest.fixture
def released(tmp_path, monkeypatch):
    """Makes `python -m probe` the release's."""
    try:
        archive = subprocess.run(
            ["git", "-C", ROOT, "archive", RELEASE, "probe"], capture_output=True, check=True
        )
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"needs git, and the commit {RELEASE} in the history")
    subprocess.run(["tar", "-x", "-C", tmp_path], input=archive.stdout, check=True)
    monkeypatch.chdir(tmp_path)


def on_topic(kind, payload):
    return f"wmber/{DEVICE}/{kind}", encode(payload)


def test_they_read_labels_new_fields_new_alarms_and_merged_reports(
    released, broker, start_database, start_collect, running, tmp_path
):
    receiver, now = SimulatedReceiver(0, 10.0, "boot", seed=0, labels=LABELS), time.time()
    ((_, clean),) = receiver.interval(0, now - 10)
    labels = {name: value for name, value in clean.items() if name.startswith("label_")}
    merging = MergedReport()
    for _ in range(30):
        merging.add(clean)
    merged = merging.payload()
    dead = {"black_s": 10, "still_s": 10, "mos_overall": 1, "limited_by": "black"}
    black = clean | dead | {"seq": 1, "time": now, "mos": 4.25, "alarm_black": True}
    event = {"schema": 1, "seq": 0, "time": now, "alarm": "black", "state": "raised"} | labels
    status = receiver.status() | {"interval": 300, "analysis_interval": 10}
    evidence = {"schema": 1, "picture": base64.b64encode(bytes(36_000)).decode()}
    incident = {"id": "1", "state": "open", "scope": "group", "labels": {"region": "south"}}
    publish(broker, on_topic("status", status), retain=True)

    database = start_database()
    collect = start_collect(broker.url, "--database", database.write_url).subscribed()
    lines = tmp_path / "lines"
    command = [sys.executable, "-m", "probe", "watch", "--broker", broker.url]
    watch = running(subprocess.Popen(command, stdout=running(lines.open("w"))))
    try:
        wait_for(lambda: f"{DEVICE}\t-\tonline" in lines.read_text())
        publish(
            broker,
            on_topic("evidence", evidence),
            (incidents_topic("wmber"), json.dumps(incident)),
            on_topic("report", merged),
        )
        wait_for(lambda: "\tok\t5.0\t" in lines.read_text())
        publish(broker, on_topic("report", black), on_topic("event", event))
        wait_for(lambda: "\tok\t4.2\t-0.8\t" in lines.read_text())
    finally:
        watch.terminate()
    assert watch.wait() == 0
    assert lines.read_text().startswith(
        "time\tdevice\tservice\tstate\tmos\tchange\tsignal\talarms\n"
    )

    wait_for(lambda: (collect.messages("stored"), collect.messages("accepted")) == (3, 4))
    assert collect.total("wmber_collector_messages_total") == 7
    assert "wmber_receiver_labels" not in collect.get("/metrics"), "this is not the release"
    totals = "mos", "frames_total", "missed_reports_total", "receivers"
    assert [collect.total(f"wmber_{name}") for name in totals] == [4.25, 7750, 0, 1]
    assert stored(database, "wmber", "intervals", 1)[0].value == 30
    assert stored(database, "wmber", "mos_overall", 2)[1].value == 1
    assert stored(database, "wmber_event", "raised", 1)[0].tags["alarm"] == "black"
