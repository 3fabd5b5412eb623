"""The supervisor as the init script calls it, with a shell script for a daemon."""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.mosquitto import wait_for
from tools.bundle.setup import supervisor

READY = f"""{sys.executable} -IS -c 'import os, socket
socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM).sendto(b"READY=1", os.environ["NOTIFY_SOCKET"])'
"""
IDLE = "for _ in $(seq 1200); do sleep 0.1; done"


class Service:
    def __init__(self, directory):
        self.directory = directory

    def daemon(self, script):
        (self.directory / "program").write_text(f"#!/bin/sh\n{script}\n")
        (self.directory / "program").chmod(0o755)

    def __call__(self, *arguments):
        names = ("program", "config", "environment", "state", "run", "log")
        options = [f"--{name}={self.directory / name}" for name in names]
        command = [sys.executable, "-IS", supervisor.__file__, *arguments, *options]
        return subprocess.run(command, capture_output=True, text=True, timeout=120)

    def pid(self):
        found = re.search(r"process (\d+)", self("status").stdout)
        return found and int(found[1])

    def log(self):
        file = self.directory / "log"
        return file.read_text() if file.exists() else ""


def is_alive(pid):
    try:
        return bool(Path(f"/proc/{pid}/cmdline").read_bytes())
    except OSError:
        return False


@pytest.fixture
def service(tmp_path_factory):
    service = Service(tmp_path_factory.mktemp("s"))  # a socket's path must be short
    yield service
    service("stop")


def test_it_starts_once_reloads_and_stops_cleanly(service):
    (service.directory / "environment").write_text('# a comment\nWMBER_DEVICE_ID = "a b"\r\n')
    service.daemon(
        "trap 'echo reloaded' HUP; trap 'echo goodbye; exit 0' TERM\n"
        'echo "$1 $WMBER_DEVICE_ID, ${STATE_DIRECTORY##*/}, $(cat /proc/$$/oom_score_adj)"\n'
        f"{READY}{IDLE}"
    )
    assert service("status").returncode == 3
    assert service("start").returncode == 0
    pid = service.pid()
    assert os.getpriority(os.PRIO_PROCESS, pid) >= 15
    assert service("start").returncode == service("reload").returncode == 0
    wait_for(lambda: "reloaded" in service.log())
    assert service.pid() == pid
    assert service("stop").returncode == 0
    assert not is_alive(pid)
    assert "run a b, state, 500" in service.log()
    assert "goodbye" in service.log()
    assert service("status").returncode == service("reload").returncode == 3


def test_a_killed_daemon_comes_back_and_its_children_do_not_stay(service):
    service.daemon(f"sleep 120 & echo child $!\n{READY}{IDLE}")
    service("start")
    first = service.pid()
    child = wait_for(lambda: re.search(r"child (\d+)", service.log()))[1]
    os.kill(first, signal.SIGKILL)
    wait_for(lambda: service.pid() not in (None, first))
    assert not is_alive(child)


def test_a_daemon_that_stops_feeding_the_watchdog_is_replaced(service):
    service.daemon("exec sleep 120")
    assert service("start", "--watchdog-s=0.2").returncode == 1
    wait_for(lambda: service.log().count("does not respond") > 1)


def test_a_wrong_configuration_is_shown_and_not_tried_again(service):
    service.daemon("echo unknown key >&2; exit 2")
    result = service("start")
    assert result.returncode == 1
    assert "unknown key" in result.stderr
    wait_for(lambda: service("status").returncode == 3)


def test_a_daemon_whose_supervisor_was_killed_is_not_doubled(service):
    service.daemon(f"{READY}{IDLE}")
    service("start")
    first, overseer = service.pid(), int((service.directory / "run/supervisor.pid").read_text())
    os.kill(overseer, signal.SIGKILL)
    wait_for(lambda: not is_alive(overseer))
    assert service("start").returncode == 0
    assert not is_alive(first)


def test_a_pid_file_from_before_a_power_cut_names_nobody(service):
    (service.directory / "run").mkdir()
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as stranger:
        for name in ("daemon.pid", "supervisor.pid"):
            (service.directory / "run" / name).write_text(f"{stranger.pid}\n")
        assert service("status").returncode == 3
        assert service("stop").returncode == 0
    assert stranger.returncode == 0


def test_a_log_that_cannot_be_written_stops_nothing(service):
    (service.directory / "log").symlink_to("/dev/full")
    service.daemon(f"seq 30000\n{READY}{IDLE}")
    assert service("start").returncode == 0


@settings(max_examples=15)
@given(st.lists(st.tuples(st.sampled_from([b"a\n", b"no end"]), st.integers(1, 16000)), max_size=5))
def test_the_log_is_bounded_and_ends_with_the_newest_line(tmp_path_factory, outputs):
    directory = tmp_path_factory.mktemp("log")
    log = supervisor.Log(directory / "log")
    for text, times in outputs:
        log.write(text * times)
        assert all(file.stat().st_size <= supervisor.LOG_BYTES for file in directory.iterdir())
    log.note("the end")
    assert (directory / "log").read_text().endswith("the end\n")
    assert len(list(directory.iterdir())) <= 2
