import time
from unittest.mock import Mock

import pytest

from probe.daemon.clock import SystemClock
from probe.runtime.wakeup import Wakeup


@pytest.mark.parametrize(
    ("name", "read"),
    [("monotonic", time.monotonic), ("wall", time.time), ("cpu", time.process_time)],
)
def test_each_time_comes_from_its_own_clock(name, read):
    assert read() <= getattr(SystemClock(Wakeup()), name)() <= read()


def test_a_sleep_lasts_for_the_time_that_is_left(monkeypatch):
    wakeup = Mock(Wakeup, wait=Mock(return_value=False))
    monkeypatch.setattr(time, "monotonic", lambda: 100)
    SystemClock(wakeup).sleep_until(103)
    wakeup.wait.assert_called_once_with(3)
    wakeup.clear.assert_not_called()


def test_a_wakeup_cuts_one_sleep_short_and_not_the_next():
    wakeup = Wakeup()
    wakeup.set()
    SystemClock(wakeup).sleep_until(time.monotonic() + 5)
    assert not wakeup.is_set
