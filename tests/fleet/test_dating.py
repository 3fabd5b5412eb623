"""Receivers with clocks that go wrong in known ways, so that each report's true time is known."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from probe.fleet.dating import Dating, stamp
from probe.fleet.receiver import Moment
from probe.fleet.records import Event
from tests.support.messages import NOW, report

HOUR_S, DAY_S, INTERVAL_S = 3600, 86_400, 10
UNSET_S = 5 - NOW


class World:
    """One receiver that never corrects its spool, and one collector."""

    def __init__(self, error_s=0, window=10_000):
        self.now, self.dating = NOW, Dating(window)
        self.spool, self.made, self.stored = [], {}, []
        self.reboot(error_s)

    def reboot(self, error_s=0):
        self.boot, self.error_s, self.seq, self.uptime_s = f"at {self.now}", error_s, 0, 0

    def offline(self, intervals, services=1):
        for _ in range(intervals):
            self.wait(INTERVAL_S)
            self.uptime_s += INTERVAL_S
            fields = {"boot": self.boot, "time": self.now + self.error_s, "uptime_s": self.uptime_s}
            fields["spool_messages"] = len(self.spool)
            for service_id in range(services):
                self.queue(report(self.seq, service_id=service_id, **fields))
                self.seq += 1

    def alarm(self):
        self.queue(Event("box", len(self.made), self.now + self.error_s, 1, "low_mos", True))

    def queue(self, message):
        self.made[len(self.made)] = self.now
        self.spool.append((len(self.made) - 1, message))

    def deliver(self, gap_s=0.01):
        while self.spool:
            self.wait(gap_s)
            number, message = self.spool.pop(0)
            self.uptime_s += gap_s
            self.stored += self.dating.take(number, stamp(message, Moment(self.now, self.now)))
            self.wait(0)

    def online(self, intervals):
        for _ in range(intervals):
            self.offline(1)
            self.deliver()

    def wait(self, seconds):
        for step_s in (min(seconds, 2), max(seconds - 2, 0)):
            self.now += step_s
            self.stored += self.dating.due(
                self.now, len(self.made) - len(self.stored) - len(self.spool)
            )

    def errors_s(self):
        """Of each message in the order of making, once nothing more comes."""
        self.wait(100)
        assert sorted(number for number, _ in self.stored) == list(self.made)
        return [round(time - self.made[number]) for number, time in sorted(self.stored)]


@pytest.mark.parametrize("error_s", [UNSET_S, -400 * DAY_S, -29 * DAY_S, HOUR_S, 10 * 365 * DAY_S])
@pytest.mark.parametrize("gap_s", [0.01, 0.6])
def test_a_backlog_and_its_events_get_their_true_times_once_the_clock_is_set(error_s, gap_s):
    world = World(error_s)
    world.offline(10, services=3)
    world.alarm()
    world.offline(10, services=3)
    world.error_s = 0
    world.offline(50)
    world.deliver(gap_s)
    assert set(world.errors_s()) == {0}


def test_a_clock_that_is_set_just_after_the_link_returns_is_waited_for():
    world = World(-400 * DAY_S)
    world.offline(15)
    world.deliver()
    world.error_s = 0
    world.online(1)
    assert set(world.errors_s()) == {0}


def test_a_former_boot_is_corrected_by_its_own_later_reports():
    world = World(-400 * DAY_S)
    world.offline(5)
    world.error_s = 0
    world.offline(5)
    world.wait(40 * DAY_S)
    world.reboot()
    world.online(1)
    assert set(world.errors_s()) == {0}


def test_a_clock_that_starts_before_the_former_boot_ended_is_corrected():
    world = World()
    world.online(3)
    world.wait(60)
    world.reboot(-HOUR_S)
    world.offline(5)
    world.error_s = 0
    world.online(1)
    assert set(world.errors_s()) == {0}


def test_a_step_that_sleep_would_explain_moves_nothing():
    world = World(-8 * HOUR_S)
    world.offline(3)
    world.error_s = 0
    world.online(1)
    assert world.errors_s() == [-8 * HOUR_S] * 3 + [0]


@pytest.mark.parametrize("error_s", [UNSET_S, -400 * DAY_S])
def test_a_clock_that_is_never_set_is_replaced_by_the_collectors(error_s):
    world = World(error_s)
    world.offline(10)
    world.online(20)
    assert not world.dating.is_holding
    world.wait(8 * HOUR_S)
    world.error_s -= 8 * HOUR_S
    world.online(5)
    assert set(world.errors_s()) == {0}


def test_a_collector_that_lags_steadily_moves_and_holds_nothing():
    dating = Dating(10_000)
    for seq in range(5):
        made = NOW + INTERVAL_S * seq
        message = report(seq, time=made, uptime_s=made - NOW + 1, spool_messages=0)
        dated = dating.take(seq, stamp(message, Moment(made, made + DAY_S)))
    assert dated == [(4, made)]


@settings(max_examples=150)
@given(
    st.lists(
        st.tuples(st.sampled_from(["offline", "online"]), st.integers(1, 12))
        | st.tuples(st.just("wait"), st.sampled_from([30, HOUR_S, 2 * DAY_S]))
        | st.tuples(st.just("deliver"), st.sampled_from([0.01, 0.6, INTERVAL_S]))
        | st.tuples(st.sampled_from(["reboot", "alarm"]))
        | st.tuples(st.just("shelve")),
        max_size=12,
    ),
    st.sampled_from([20, 10_000]),
)
def test_a_right_time_is_never_moved_by_sleep_outages_or_restarts(steps, window):
    world = World(window=window)
    world.shelve = lambda: (world.wait(90 * DAY_S), world.reboot())
    for name, *arguments in steps:
        getattr(world, name)(*arguments)
    world.deliver()
    world.errors_s()
    assert dict(world.stored) == world.made


@pytest.mark.parametrize("in_time", [True, False])
def test_a_duplicate_gets_the_time_that_the_first_delivery_got(in_time):
    world = World(-400 * DAY_S)
    world.offline(3)
    again = list(world.spool)
    world.deliver()
    world.wait(0 if in_time else 100)
    world.uptime_s += 0 if in_time else 100
    world.error_s = 0
    world.online(1)
    first, world.stored, world.spool = world.stored[:3], [], again
    world.deliver()
    assert world.stored == first


def test_no_more_is_held_than_the_window_allows():
    world = World(-400 * DAY_S, window=20)
    world.offline(45)
    world.deliver()
    assert len(world.stored) == 40


def test_a_broker_with_a_smaller_window_is_soon_no_longer_kept_waiting():
    dating, now_s = Dating(10_000), 0.0
    for window in range(100):
        for box in range(32):
            message = report(0, f"box{window}-{box}", time=NOW - HOUR_S, uptime_s=10)
            dating.take(None, stamp(message, Moment(now_s, NOW + now_s)))
        while not dating.due(now_s, 32):
            now_s += 0.1
    assert now_s < 20
