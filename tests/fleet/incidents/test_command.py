"""`incidents` and its outputs, with a real Mosquitto."""

import json
import os
import pty
import subprocess
import sys
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from jsonschema import Draft202012Validator

from probe.cli.main import main
from probe.fleet.incidents import Incident, LastWill, Scope
from probe.fleet.incidents.announcer import Announcer
from probe.fleet.incidents.feed import Feed
from probe.fleet.incidents.lines import readable_line
from probe.fleet.incidents.webhook import MAX_WAITING, Webhook
from probe.fleet.records import Status
from probe.telemetry.broker import BrokerSettings
from tests.support import ROOT
from tests.support.messages import HOSTILE_NAME, HOSTILE_NAME_SHOWN, fresh, publish
from tests.support.mosquitto import Mosquitto, free_port, wait_for
from tests.support.subscriber import Subscriber, persistent_broker
from tools.incidents.command import Incidents

ACL = f"acl_file {ROOT}/firmware_config/mosquitto.acl"
SECRET = "s3cret"
INCIDENT = Incident(
    *("a-1", "closed", Scope.GROUP, {"region": "south"}, 1031, 412, 430, 1e9, 1e9 + 5, None),
    *("Arte", (1031,), "damage", "reception", 2.1, False, None),
)


class Hook(HTTPServer):
    """Answers with each of `statuses` in turn, and then with 204."""

    def __init__(self, statuses=()):
        super().__init__(("127.0.0.1", 0), HookHandler)
        self.url = f"http://127.0.0.1:{self.server_port}/hooks/{SECRET}"
        self.statuses, self.requests = list(statuses), []
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class HookHandler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.requests.append((self.path, self.headers["Authorization"], body))
        self.send_response(self.server.statuses.pop(0) if self.server.statuses else 204, SECRET)
        self.send_header("Location", f"/elsewhere/{SECRET}")
        self.end_headers()

    def log_message(self, *_):
        pass


def burst(broker, **changes):
    """The southern four of eight receivers report damage."""
    clean = {"mos": 5, "damaged_frames": 0, "lost_frames": 0}
    for n in range(8):
        fields = {"label_region": "south"} if n < 4 else {"label_region": "north", **clean}
        message = fresh(f"box{n}", duration=1, **fields, **changes)
        publish(broker, message, auth={"username": f"box{n}"})


def test_an_incident_reaches_every_output_under_the_shipped_access_list(
    tmp_path, running, promtool
):
    broker, hook = running(Mosquitto(tmp_path, ACL)), running(Hook())
    operator = running(Subscriber(broker.port))
    (tmp_path / "url").write_text(hook.url + "\n")
    (tmp_path / "token").write_text(f"token-{SECRET}\n")
    options = "--webhook-file", tmp_path / "url", "--webhook-token-file", tmp_path / "token"
    incidents = running(Incidents(tmp_path, broker.url, "--username", "operator", *options))
    incidents.subscribed()
    publish(broker, ("wmber/box0/report", b"{"), auth={"username": "box0"})
    burst(broker)

    (sample,) = wait_for(lambda: incidents.samples("wmber_incident_affected"))
    assert (sample.value, sample.labels["label_region"]) == (4, "south")
    assert incidents.total("wmber_incidents_open", scope="group") == 1
    assert incidents.total("wmber_incidents_messages_total", outcome="malformed") == 1
    promtool("check", "metrics", text=incidents.get("/metrics"))

    wait_for(lambda: len(hook.requests) == 2)
    assert not incidents.samples("wmber_incident_affected")
    assert incidents.total("wmber_incidents_opened_total") == 1
    assert incidents.stop() == 0
    lines = incidents.lines()
    assert [(n["state"], n["scope"], n["labels"], n["affected"], n["watching"]) for n in lines] == [
        (state, "group", {"region": "south"}, 4, 4) for state in ("open", "closed")
    ]
    assert operator.await_payloads("incidents", 2) == lines
    assert hook.requests == [(f"/hooks/{SECRET}", f"Bearer token-{SECRET}", n) for n in lines]
    assert SECRET not in incidents.log()
    schema = json.loads((ROOT / "docs/schemas/incident.schema.json").read_text())
    for line in lines:
        Draft202012Validator(schema).validate(line)
        assert line.keys() == schema["properties"].keys()


def test_a_terminal_gets_a_sentence_in_which_a_name_stays_text(broker):
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "probe", "incidents", "--broker", broker.url, "--no-publish"]
    with subprocess.Popen(command, stdout=theirs, stderr=subprocess.PIPE) as process:
        os.close(theirs)
        try:
            assert b"subscribed" in process.stderr.readline()
            burst(broker, name=HOSTILE_NAME)
            with open(ours) as terminal:  # noqa: PTH123
                line = terminal.readline()
        finally:
            process.terminate()
    expected = f"open    group   region=south service 1031 {HOSTILE_NAME_SHOWN}: damage, 4 of 4"
    assert line[10:] == expected + ", MOS 3.5\n"


def test_a_closing_line_has_the_length_the_cause_and_the_doubt():
    assert readable_line(replace(INCIDENT, too_few_to_tell=True)).endswith(
        "412 of 430, MOS 2.1, for 5 s, likely cause reception, "
        "too few are watching to be sure of the scope"
    )


def test_a_receiver_may_publish_evidence_but_no_incident(tmp_path):
    with Mosquitto(tmp_path, ACL) as broker, Subscriber(broker.port) as operator:
        topics = "wmber/incidents", "wmber/other/evidence", "wmber/incidents/evidence"
        publish(broker, *((topic, b"{}") for topic in topics), auth={"username": "incidents"})
        assert wait_for(lambda: [each.topic for each in operator.messages]) == [topics[-1]]


def test_the_feed_tells_a_will_from_a_clean_stop(broker):
    taken = []
    feed = Feed(BrokerSettings(broker.url), taken.append)
    feed.start()
    wait_for(lambda: feed.connected)
    for reason in ("connection_lost", "stopped"):
        publish(broker, ("wmber/box/status", json.dumps({"online": False, "reason": reason})))
    wait_for(lambda: len(taken) == 2)
    feed.stop()
    assert [type(each) for each in taken] == [LastWill, Status]


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_incidents_wait_for_a_broker_that_is_away(tmp_path, version):
    with persistent_broker(tmp_path) as broker, Subscriber(broker.port) as operator:
        broker.stop()
        announcer = Announcer(BrokerSettings(broker.url, mqtt_version=version))
        announcer.start()
        announcer.send(INCIDENT)
        broker.start()
        assert operator.await_payloads("incidents", 1) == [INCIDENT.as_json()]
        announcer.stop()
    assert announcer.outcomes == {"sent": 1, "refused": 0, "dropped": 0}


def test_an_account_that_may_not_publish_is_told_once(tmp_path, caplog):
    with Mosquitto(tmp_path, ACL) as broker:
        announcer = Announcer(BrokerSettings(broker.url, username="visitor"))
        announcer.start()
        announcer.send(INCIDENT)
        announcer.send(INCIDENT)
        wait_for(lambda: announcer.outcomes["refused"] == 2)
        announcer.stop()
    assert caplog.text.count("cannot publish on wmber/incidents: Not authorized") == 1


@pytest.mark.parametrize(
    ("statuses", "ids", "refused"),
    [([503, 429], "aaab", 0), ([404], "ab", 1), ([307], "ab", 1)],
)
def test_a_webhook_is_tried_again_only_if_that_may_help(caplog, statuses, ids, refused):
    with Hook(statuses) as hook:
        webhook = Webhook(hook.url, SECRET, retry_s=(0.01, 0.01))
        webhook.start()
        for name in "ab":
            webhook.send(replace(INCIDENT, id=name))
        wait_for(lambda: sum(webhook.outcomes.values()) == 2)
        webhook.stop()
    assert "".join(body["id"] for _, _, body in hook.requests) == ids
    assert webhook.outcomes == {"sent": 2 - refused, "refused": refused, "dropped": 0}
    assert f"answers {statuses[0]}" in caplog.text
    assert SECRET not in caplog.text


def test_a_webhook_that_is_away_costs_bounded_memory_and_wide_incidents_go_first(caplog):
    webhook = Webhook(f"http://127.0.0.1:{free_port()}/{SECRET}")
    for _ in range(MAX_WAITING + 5):
        webhook.send(replace(INCIDENT, scope=Scope.DEVICE))
    webhook.send(INCIDENT)
    assert webhook.outcomes["dropped"] == 5
    assert webhook._next() == INCIDENT
    webhook.start()
    wait_for(lambda: "Connection refused; trying again" in caplog.text)
    webhook.stop()
    assert f"did not get {MAX_WAITING + 6} of {MAX_WAITING + 6}" in caplog.text
    assert SECRET not in caplog.text


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        (f"--webhook ftp://127.0.0.1/{SECRET}", "is no URL"),
        (f"--webhook http://127.0.0.1:99999/{SECRET}", "is no URL"),
        (f"--webhook {SECRET}", "is no URL"),
        (f"--webhook-file {SECRET}", "cannot read --webhook-file"),
        (f"--webhook-token-file {SECRET}", "add --webhook URL"),
        ("--listen 9464", "HOST:PORT"),
        ("--max-receivers 0", "positive"),
    ],
)
def test_bad_options_are_refused_without_their_secrets(capsys, options, complaint):
    broker_url = f"mqtt://127.0.0.1:{free_port()}"
    assert main(["incidents", "--broker", broker_url, *options.split()]) == 2
    error = capsys.readouterr().err
    assert complaint in error
    assert SECRET not in error
