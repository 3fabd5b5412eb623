import os
import select
import socket
import threading
from concurrent.futures import Future

import pytest

from probe.runtime.wakeup import Wakeup

FOR_EVER_S = 3600


def waiting(wakeup, timeout_s=FOR_EVER_S, *arguments):
    """In a thread, so that a wait that does not end fails the test and does not hang it."""
    outcome = Future()
    threading.Thread(
        target=lambda: outcome.set_result(wakeup.wait(timeout_s, *arguments)), daemon=True
    ).start()
    return outcome


def assert_asleep(outcome):
    with pytest.raises(TimeoutError):
        outcome.result(0.05)


@pytest.mark.parametrize("timeout_s", [-1, 0, 0.01])
def test_a_wait_ends_unset_when_its_time_is_up(timeout_s):
    assert waiting(Wakeup(), timeout_s).result(60) is False


def test_setting_it_wakes_a_waiting_thread_and_every_later_one():
    wakeup = Wakeup()
    outcome = waiting(wakeup)
    assert_asleep(outcome)
    wakeup.set()
    assert outcome.result(60) is True
    assert waiting(wakeup).result(60) is True


@pytest.mark.parametrize("times", [0, 1, 100_000])
def test_one_clear_undoes_any_number_of_sets(times):
    wakeup = Wakeup()
    for _ in range(times):
        wakeup.set()
    wakeup.clear()
    assert not wakeup.is_set
    assert_asleep(waiting(wakeup))
    wakeup.set()


def test_a_file_ends_the_wait_once_it_is_ready_for_what_was_asked():
    near, far = socket.socketpair()
    with near, far:
        assert waiting(Wakeup(), FOR_EVER_S, near.fileno(), select.POLLOUT).result(60) is False
        reading = waiting(Wakeup(), FOR_EVER_S, near.fileno())
        assert_asleep(reading)
        far.send(b"x")
        assert reading.result(60) is False


def test_its_pipe_is_closed_when_it_goes(monkeypatch):
    ends = os.pipe()
    monkeypatch.setattr(os, "pipe", lambda: ends)
    Wakeup()
    for end in ends:
        with pytest.raises(OSError, match="Bad file descriptor"):
            os.fstat(end)
