"""The real worker process, under the real daemon."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

from probe.daemon.measuring.orders import Greeting
from probe.daemon.measuring.process import WorkerError, WorkerProcess
from probe.settings import Settings
from tests.support.rig import cut
from tools.daemon.channel import FRAME_RATE, Channel
from tools.fleet.servers import holds_within

SECONDS = 6


def state_and_parent(pid):
    try:
        state, parent = Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2].split()[:2]
    except OSError:
        return "Z", 0
    return state, int(parent)


def is_gone(pid):
    return state_and_parent(pid)[0] == "Z"


def children(pid):
    pids = (int(path.name) for path in Path("/proc").glob("[0-9]*"))
    return [each for each in pids if state_and_parent(each)[1] == pid]


def is_decoding(pid):
    """It has written its greeting, and is at work again."""
    written = int(Path(f"/proc/{pid}/io").read_text().split()[3])
    return written > 0 and state_and_parent(pid)[0] == "R"


@pytest.fixture(scope="module")
def lossy(tmp_path_factory):
    path, channel = tmp_path_factory.mktemp("worker") / "lossy.ts", Channel(size=(640, 368))
    path.write_bytes(b"".join(cut(channel.frames(FRAME_RATE)) for _ in range(SECONDS)))
    return path


@pytest.fixture
def daemon(lossy, monkeypatch):
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    monkeypatch.setenv("WMBER_ANALYSIS_FACES", "false")
    monkeypatch.setenv("WMBER_ANALYSIS_AUDIT_INTERVAL_S", "0")
    command = [sys.executable, "-m", "probe", "run", "--input", lossy, "--interval", "1"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, start_new_session=True, **pipes) as process:
        try:
            assert holds_within(60, lambda: children(process.pid))
            yield process
        finally:
            process.kill()


@pytest.mark.parametrize("harm", [signal.SIGKILL, signal.SIGSTOP])
def test_a_worker_that_is_killed_or_frozen_in_mid_gop_loses_no_report(daemon, harm):
    (worker,) = children(daemon.pid)
    assert holds_within(60, lambda: is_decoding(worker), step_s=0.001)
    os.kill(worker, harm)
    output, log = daemon.communicate(timeout=120)
    reports = [json.loads(line) for line in output.splitlines()]
    assert (daemon.returncode, is_gone(worker)) == (0, True)
    assert [report["seq"] for report in reports] == list(range(len(reports)))
    assert sum(report["frames"] for report in reports) == SECONDS * FRAME_RATE
    assert all(report["mos"] < 4.5 for report in reports if report["damaged_frames"] > 5)
    assert {report["method"] for report in reports} >= {"estimated", "measured"}
    assert sum(report["worker_failures"] for report in reports) == 1
    assert b"gives way to its estimate" in log


def test_the_worker_is_idle_in_priority_has_pyav_to_itself_and_dies_with_the_daemon(daemon):
    (worker,) = children(daemon.pid)
    assert holds_within(60, lambda: is_decoding(worker), step_s=0.001)
    assert os.sched_getscheduler(worker) == os.SCHED_IDLE
    maps = [Path(f"/proc/{pid}/maps").read_text() for pid in (daemon.pid, worker)]
    assert ["libavcodec" in each for each in maps] == [False, True]
    os.kill(worker, signal.SIGSTOP)
    daemon.kill()
    assert holds_within(30, lambda: is_gone(worker))


def test_even_its_start_goes_only_as_far_as_the_grant():
    worker = WorkerProcess(Settings(faces=False), lambda: None)
    try:
        worker.grant(0)
        assert holds_within(60, lambda: state_and_parent(worker.pid)[0] == "S")
        granted_s = worker.cpu_s() + 0.01
        worker.grant(granted_s)
        assert holds_within(60, lambda: worker.cpu_s() >= granted_s)
        time.sleep(1)
        assert worker.receive() is None
        worker.grant(float("inf"))
        assert holds_within(60, lambda: isinstance(worker.receive(), Greeting))
    finally:
        worker.end()
    assert holds_within(30, lambda: not Path(f"/proc/{worker.pid}").exists())


def test_a_box_that_has_no_thread_to_spare_is_left_without_a_worker(monkeypatch):
    def refuse(_thread):
        raise RuntimeError("can't start new thread")

    before = children(os.getpid())
    monkeypatch.setattr(threading.Thread, "start", refuse)
    with pytest.raises(WorkerError, match="cannot be started"):
        WorkerProcess(Settings(faces=False), lambda: None)
    assert children(os.getpid()) == before


def test_a_fatal_error_loses_no_report_that_waits(lossy):
    program = """
import runpy
from probe.daemon.measuring.measurer import Measurer, WorkerUse
uses = [WorkerUse()] * 2
Measurer.take, Measurer.take_use = lambda *_: None, lambda _: uses.pop()
runpy.run_module("probe", run_name="__main__")
"""
    command = [sys.executable, "-c", program, "run", "--input", lossy, "--interval", "1"]
    ended = subprocess.run(command, capture_output=True, timeout=60, check=False)
    assert ended.returncode
    assert [json.loads(line)["seq"] for line in ended.stdout.splitlines()] == [0, 1]
