"""The flow against modelled brokers and lines, on simulated time."""

import random
from collections import deque

from hypothesis import given, settings
from hypothesis import strategies as st

from probe.telemetry.flow import Flow
from probe.telemetry.limits import Limits
from probe.telemetry.refusals import Refusal
from probe.telemetry.spool import Spool
from probe.telemetry.spool_file import Message

STATUS = Message("status", b"status".ljust(100))
TOPICS = {kind: f"wmber/box/{kind}" for kind in ("status", "report", "event")}
HANG_UP, QUOTA = Refusal(), Refusal("Quota exceeded")


class Run:
    """`broker(message, now_s)` gives None, a refusal in an answer, or `HANG_UP`."""

    def __init__(self, directory, messages, broker, window=20, seconds=3000, saves=False):
        self.spool = spool = Spool(directory / "spool", 1000)
        for message in messages:
            spool.append(message)
        if saves:
            spool.save()
        self.accepted, self.most_in_flight, self.connections = [], 0, 1
        flow, line, now_s = Flow(spool, STATUS, TOPICS, 30), deque(), 0.0
        flow.connected(Limits(in_flight=window))
        while len(spool) and now_s < seconds:
            line += iter(lambda now_s=now_s: flow.take(now_s), None)
            self.most_in_flight = max(self.most_in_flight, len(line))
            if not line:
                now_s += min(flow.wait_s(now_s), seconds) + 0.001
            elif (answer := broker(message := line.popleft(), now_s := now_s + 0.1)) is HANG_UP:
                flow.disconnected(HANG_UP, now_s)
                flow.connected(Limits(in_flight=window))
                line.clear()
                self.connections += 1
            else:
                self.accepted += [message] * (answer is None)
                flow.answered(answer, now_s)
        self.waiting, self.dropped = len(spool), spool.dropped
        spool.close()

    def first_arrivals(self, kind):
        return of_kind(dict.fromkeys(self.accepted), kind)


def of_kind(messages, kind):
    return [message for message in messages if message.kind == kind]


def numbered(sizes, kind="report"):
    return [Message(kind, str(n).encode().ljust(size)) for n, size in enumerate(sizes)]


MIXED = [
    m
    for pair in zip(numbered([1000] * 40), numbered([200] * 40, "event"), strict=True)
    for m in pair
]


@settings(max_examples=20)
@given(st.integers(0, 1000), st.integers(1, 20), st.booleans())
def test_a_line_that_breaks_at_random_loses_nothing_and_keeps_the_order(
    tmp_path_factory, seed, window, saves
):
    chance = random.Random(seed)

    def broker(*_):
        return HANG_UP if chance.random() < 0.2 else None

    run = Run(tmp_path_factory.mktemp("run"), MIXED, broker, window, saves=saves)
    assert (run.waiting, run.dropped) == (0, 0)
    assert run.most_in_flight <= window
    for kind in ("report", "event"):
        assert run.first_arrivals(kind) == of_kind(MIXED, kind)


@settings(max_examples=20)
@given(st.lists(st.booleans(), max_size=100), st.booleans())
def test_whatever_is_refused_the_whole_sequence_arrives_in_order(tmp_path_factory, refusals, saves):
    """A message in flight can pass a refused one, but then it comes again after it."""
    script = iter(refusals)

    def broker(*_):
        return QUOTA if next(script, False) else None

    run = Run(tmp_path_factory.mktemp("run"), MIXED, broker, saves=saves)
    assert (run.waiting, run.dropped) == (0, 0)
    for kind in ("report", "event"):
        arrivals = iter(run.accepted)
        assert all(message in arrivals for message in of_kind(MIXED, kind))


@settings(max_examples=20)
@given(st.lists(st.integers(150, 1500), max_size=40), st.integers(150, 1500), st.booleans())
def test_a_hidden_size_limit_costs_exactly_the_messages_over_it(
    tmp_path_factory, sizes, limit, saves
):
    def broker(message, _):
        return HANG_UP if len(message.payload) > limit else None

    messages = numbered(sizes)
    run = Run(tmp_path_factory.mktemp("run"), messages, broker, saves=saves)
    assert run.first_arrivals("report") == [m for m in messages if len(m.payload) <= limit]
    assert (run.waiting, run.dropped) == (0, sum(size > limit for size in sizes))


def test_a_hidden_limit_under_every_report_is_found_once(tmp_path):
    messages = numbered(range(1100, 1000, -1))
    run = Run(tmp_path, messages, lambda m, _: HANG_UP if len(m.payload) > 800 else None)
    assert (run.dropped, run.connections) == (100, 4)


def test_a_limit_that_is_lowered_later_is_found_too(tmp_path):
    def broker(message, now_s):
        return HANG_UP if now_s > 1 and len(message.payload) > 800 else None

    run = Run(tmp_path, numbered([1000] * 30), broker)
    assert run.waiting == 0
    assert 0 < run.dropped == 30 - len(run.first_arrivals("report")) < 30


def test_a_topic_that_the_broker_hangs_up_on_for_an_hour_waits_and_holds_up_no_other(tmp_path):
    times = {}

    def broker(message, now_s):
        if message.kind == "report" and 2 < now_s < 3600:
            return HANG_UP
        times[message.kind] = now_s
        return None

    run = Run(tmp_path, MIXED, broker, seconds=4000)
    assert run.first_arrivals("report") == of_kind(MIXED, "report")
    assert (run.waiting, run.dropped) == (0, 0)
    assert times["event"] < 60


def test_a_status_that_the_broker_hangs_up_on_holds_up_nothing(tmp_path):
    run = Run(tmp_path, MIXED, lambda message, _: HANG_UP if message.kind == "status" else None)
    assert run.accepted == MIXED


def test_the_window_opens_again_after_a_refusal(tmp_path):
    script = iter([None, QUOTA])
    run = Run(tmp_path, numbered([10] * 100), lambda *_: next(script, None))
    assert (run.most_in_flight, run.first_arrivals("report")) == (20, numbered([10] * 100))
