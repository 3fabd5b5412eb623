"""SIGHUP, sent to a daemon that reads a clean live stream and reports to a real Mosquitto."""

import hashlib
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack
from itertools import pairwise

import pytest

from probe.config.records import Config
from probe.daemon.reload import Footprint
from probe.settings import Settings
from probe.sources.address import parse_address
from tests.support import ROOT
from tests.support.mosquitto import Mosquitto, free_port, wait_for
from tests.support.subscriber import Subscriber
from tools.daemon.channel import FRAME_RATE, Channel

TABLE = ROOT / "probe/quality/default_mos_table.json"
RELOADED, UNCHANGED = "INFO: the configuration is reloaded", "INFO: the configuration is unchanged"
REFUSED = "ERROR: the old configuration stays in force: "
FAULTS = ("continuity_errors", "damaged_frames", "lost_frames", "socket_drops", "pat_errors")


class Box:
    """The daemon, its configuration file, and the operator who hears it."""

    def __init__(self, directory, running):
        self.directory, self._running = directory, running
        self.port = free_port(socket.SOCK_DGRAM)
        self.broker = running.enter_context(Mosquitto(directory))
        self.operator = running.enter_context(Subscriber(self.broker.port))
        self.keys = {
            "input": f"udp://127.0.0.1:{self.port}",
            "broker": self.broker.url,
            "device_id": "box",
            "state_dir": "state",
            "interval": 0.2,
            "analysis.faces": False,
        }
        self._file, self._log = directory / "config.toml", directory / "log"

    def start(self, *options, ready=True, **environment):
        self.write(self.keys)
        command = [sys.executable, "-m", "probe", "run", "--config", self._file, *options]
        with self._log.open("w") as log:
            self.process = subprocess.Popen(command, stderr=log, env=os.environ | environment)
        self._running.enter_context(self.process)
        self._running.callback(self.process.kill)
        if ready:
            wait_for(lambda: "is reading" in self.log())

    def broadcast(self):
        stop = threading.Event()
        thread = threading.Thread(target=self._send, args=(stop,))
        thread.start()
        self._running.callback(thread.join)
        self._running.callback(stop.set)

    def _send(self, stop):
        channel, start_s, sent = Channel(), time.monotonic(), 0
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            while not stop.wait(start_s + sent / FRAME_RATE - time.monotonic()):
                data, sent = channel.frames(1), sent + 1
                for at in range(0, len(data), 1316):
                    sender.sendto(data[at : at + 1316], ("127.0.0.1", self.port))

    def write(self, keys):
        self._file.write_text("".join(f"{k} = {json.dumps(v)}\n" for k, v in keys.items()))

    def reload(self, changes=()):
        """The line that the daemon logs about it. Changes that it takes are kept for later."""
        self.write(self.keys | dict(changes))
        if (outcome := self.hang_up()) == RELOADED:
            self.keys |= dict(changes)
        return outcome

    def hang_up(self):
        before = len(self.outcomes())
        self.process.send_signal(signal.SIGHUP)
        return wait_for(lambda: self.outcomes()[before:])[0]

    def outcomes(self):
        assert self.process.poll() is None, self.log()
        lines = self.log().splitlines()
        return [line for line in lines if line.startswith((RELOADED, UNCHANGED, REFUSED))]

    def log(self):
        return self._log.read_text()

    def next_report(self, **wanted):
        known = len(self.operator.payloads("report"))

        def matches():
            later = self.operator.payloads("report")[known:]
            return [report for report in later if wanted.items() <= report.items()]

        return wait_for(matches)[0]

    def stop(self):
        """All reports that arrived."""
        self.process.terminate()
        assert self.process.wait(60) == 0
        time.sleep(0.2)
        wait_for(lambda: self.operator.payloads("status")[-1]["online"] is False)
        return self.operator.payloads("report")


@pytest.fixture
def box(tmp_path):
    with ExitStack() as running:
        yield Box(tmp_path, running)


def is_one_unbroken_boot(messages):
    numbers = [(message["boot"], message["seq"]) for message in messages]
    return numbers == [(messages[0]["boot"], seq) for seq in range(len(messages))]


def test_reloads_on_a_clean_stream_take_effect_and_cause_no_error_alarm_or_gap(box):
    box.keys |= {"interval": 1, "decode": "always", "analysis.mos_table": "table.json"}
    table = shutil.copy(TABLE, box.directory / "table.json")
    box.broadcast()
    box.start(WMBER_DEVICE_ID="by-variable")
    assert box.next_report(state="ok")["method"] == "measured"
    assert box.reload({"device_id": "ignored"}) == UNCHANGED
    table.write_text(table.read_text() + "\n")
    assert box.reload() == RELOADED
    assert box.reload({"interval": 1.5, "input": f"rtp://localhost:{box.port}"}) == RELOADED
    assert box.next_report(state="ok", rtp_lost=0)["device"] == "by-variable"
    reports = box.stop()
    assert is_one_unbroken_boot(reports)
    assert [report for report in reports if any(report[fault] for fault in FAULTS)] == []
    assert "no_signal" not in {report["state"] for report in reports}
    assert box.operator.payloads("event") == []
    announced = [
        (s["interval"], s["input"]) for s in box.operator.payloads("status") if s["online"]
    ]
    assert announced == [(1, "udp"), (1.5, "rtp")]
    assert "WARNING" not in box.log()


def test_a_bad_or_unchanged_file_disturbs_nothing(box):
    (box.directory / "junk").write_text("junk")
    (box.directory / "empty").touch()
    secure = box.broker.url.replace("mqtt:", "mqtts:")
    box.start("--decode", "never")
    with socket.socket(type=socket.SOCK_DGRAM) as other:
        other.bind(("127.0.0.1", 0))
        cases = [
            ({"intervall": 1}, "unknown key"),
            ({"interval =": 1}, "not valid TOML"),
            ({"analysis.mos_table": "junk"}, "junk"),
            ({"analysis.saliency": "psychic"}, "psychic"),
            ({"analysis.face_model": "absent"}, "absent"),
            ({"mqtt.username": "box", "mqtt.password_file": "empty"}, "holds no password"),
            ({"broker": secure, "mqtt.ca_file": "junk"}, "cannot load the CA file"),
            ({"broker": secure, "mqtt.cert_file": "junk"}, "cannot load the certificate"),
            ({"state_dir": "junk/state"}, "cannot write in"),
            ({"input": "udp://127.0.0.1"}, "must end with a port"),
            ({"input": f"udp://127.0.0.1:{other.getsockname()[1]}"}, "cannot listen"),
            ({"input": f"http://127.0.0.1:{box.broker.port}/"}, "127.0.0.1"),
            ({"input": "absent.ts"}, "absent.ts"),
            ({"input": "junk"}, "no transport stream"),
        ]
        for changes, cause in cases:
            outcome = box.reload(changes)
            assert outcome.startswith(REFUSED), changes
            assert cause in outcome
    (box.directory / "config.toml").unlink()
    assert box.hang_up().startswith(f"{REFUSED}cannot read")
    assert box.reload({"decode": "always"}) == UNCHANGED  # the option overrides it
    box.next_report()
    assert is_one_unbroken_boot(box.stop())
    assert [status["online"] for status in box.operator.payloads("status")] == [True, False]
    assert box.log().count("is reading") == 1


def test_an_alarm_stands_over_a_reload_and_is_cleared_before_a_new_boot(box):
    box.start()
    first = box.next_report(alarm_no_signal=True)
    assert box.reload({"interval": 0.1, "alarms.clear_after": 10_000}) == RELOADED
    assert box.reload({"privacy": True}) == RELOADED
    box.operator.await_payloads("event", 3)
    assert box.reload({"alarms.clear_after": 1, "interval": 1}) == RELOADED
    box.broadcast()
    events = box.operator.await_payloads("event", 4)
    assert [event["state"] for event in events] == ["raised", "cleared"] * 2
    assert is_one_unbroken_boot(events[:2])
    assert is_one_unbroken_boot(events[2:])
    assert box.next_report(state="ok")["name"] is None
    reports = box.stop()
    old = [report for report in reports if report["boot"] == first["boot"]]
    assert all(report["alarm_no_signal"] for report in old[first["seq"] :])
    assert is_one_unbroken_boot(old)
    assert is_one_unbroken_boot(reports[len(old) :])


@pytest.mark.parametrize("state_dir", ["state", "config.toml/unwritable"])
def test_what_waited_for_a_wrong_broker_reaches_the_right_one_from_a_new_directory(box, state_dir):
    with Mosquitto(box.directory, "allow_anonymous false") as wrong:
        box.keys |= {"broker": wrong.url, "state_dir": state_dir, "mqtt.drain_s": 0.5}
        box.start()
        wait_for(lambda: "alarm no_signal raised" in box.log())
        assert box.reload({"broker": box.broker.url, "state_dir": "moved"}) == RELOADED
        boot = box.operator.await_payloads("status", 1)[0]["boot"]
        wait_for(lambda: boot in [report["boot"] for report in box.operator.payloads("report")])
    reports = box.stop()
    old = [report for report in reports if report["boot"] != boot]
    assert len(old) >= 2
    assert is_one_unbroken_boot(old)
    assert is_one_unbroken_boot(reports[len(old) :])
    for earlier, later in pairwise(old):
        assert later["time"] - later["duration"] == pytest.approx(earlier["time"], abs=0.1)
    assert [event["state"] for event in box.operator.payloads("event")[:2]] == ["raised", "cleared"]


def test_sighup_while_it_loads_is_kept_for_later_and_systemd_hears_of_it(box):
    name = f"wmber-probe-reload-{os.getpid()}"
    slow = box.directory / "config.toml"
    write, box.write = box.write, lambda _keys: os.mkfifo(slow)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{name}")
        systemd.settimeout(60)
        box.start(ready=False, NOTIFY_SOCKET=f"@{name}", WATCHDOG_USEC="400000")
        with slow.open("w") as pipe:  # returns once the daemon reads its configuration
            box.process.send_signal(signal.SIGHUP)
            slow.unlink()
            write(box.keys)
            pipe.write(slow.read_text())
        heard = []
        while not (heard and b"STATUS=" in heard[-1]):
            heard.append(systemd.recv(4096))
        assert systemd.recv(4096) == b"WATCHDOG=1"
    start, reloading, done = (line for line in heard if line != b"WATCHDOG=1")
    assert (start, reloading.split()[0]) == (b"READY=1", b"RELOADING=1")
    assert done == b"READY=1\nSTATUS=the configuration is unchanged"


def test_a_huge_model_is_not_read_but_a_change_of_it_counts(tmp_path, monkeypatch):
    (model := tmp_path / "model").touch()
    os.truncate(model, 1 << 30)
    config = Config(parse_address("clip.ts"), "box", analysis=Settings(face_model=model))
    monkeypatch.delattr(hashlib, "file_digest")
    before = Footprint.of(config)
    assert Footprint.of(config) == before
    os.utime(model, (0, 0))
    assert Footprint.of(config).measuring != before.measuring


def test_new_labels_reach_every_message_within_the_boot(box):
    box.keys |= {"labels.region": "north", "alarms.raise_after": 1}
    box.start("--label", "model=x1")
    (raised,) = wait_for(lambda: box.operator.payloads("event"))
    assert (raised["label_region"], raised["label_model"]) == ("north", "x1")
    assert box.reload({"labels.region": "south"}) == RELOADED
    box.broadcast()
    cleared = wait_for(lambda: box.operator.payloads("event")[1:])[0]
    reports = box.stop()
    online = [status for status in box.operator.payloads("status") if status["online"]]
    for message in (cleared, reports[-1], online[-1]):
        assert (message["label_region"], message["label_model"]) == ("south", "x1")
    assert is_one_unbroken_boot(reports)
    assert box.log().count("is reading") == 1


def test_quiet_mode_loses_no_interval_at_a_reload_or_the_stop(box):
    box.keys |= {"quiet": True, "decode": "never", "signal_timeout_s": 600, "interval": 0.5}
    box.broadcast()
    box.start()

    def sent_alone():
        return [r for r in box.operator.payloads("report") if r["mos"] and "intervals" not in r]

    for count, changes in enumerate(({"alarms.raise_after": 3}, {"device_id": "other"}, None)):
        wait_for(lambda count=count: sent_alone()[count:])
        time.sleep(1.2)
        assert changes is None or box.reload(changes) == RELOADED
    reports = box.stop()
    statuses = [status for status in box.operator.payloads("status") if status["online"]]
    for device in ("box", "other"):
        own = [report for report in reports if report["device"] == device]
        assert is_one_unbroken_boot(own)
        assert sum(r["duration"] for r in own) == pytest.approx(own[-1]["uptime_s"], abs=0.05)
        assert any("intervals" in report for report in own)
        # The second follows the first report, at which an old `watch` forgets the interval.
        paces = [(s["interval"], s["analysis_interval"]) for s in statuses if s["device"] == device]
        assert paces == [(300, 0.5)] * 2
