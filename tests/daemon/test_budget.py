"""What reports say of `effort` and `method` when the CPU is short, on simulated time.

A budget of 0.1 allows one second of CPU in any ten. Input is analysed every 0.5 s, and reported
every 2 s.
"""

import itertools

import pytest

from probe.pipeline import Pipeline
from probe.settings import Settings
from tests.support.rig import Rig, cut
from tools.daemon.channel import FRAME_RATE, Channel

# The governor expects each cost again, so it sees 0.6 of the allowance gone, and then 0.9.
COSTS_S = {4.5: 0.3, 8.5: 0.3}
# It steps back up after each ten seconds of calm: at 18.5 s, and at 28.5 s.
EFFORTS = ["full"] * 2 + ["reduced"] * 2 + ["estimate"] * 5 + ["reduced"] * 5 + ["full"] * 3


def with_costs(harm, cpu_budget=0.1):
    def script(rig, data):
        rig.daemon.cpu_s += COSTS_S.get(rig.daemon.now_s, 0)
        return harm(data)

    return Rig(script, cpu_budget=cpu_budget).run(2 * len(EFFORTS))


def test_without_a_budget_all_damage_is_measured():
    rig = with_costs(cut, cpu_budget=None)
    assert (set(rig.column("effort")), set(rig.column("method"))) == ({"full"}, {"measured"})


def test_the_effort_steps_down_and_back_and_the_method_follows():
    rig = with_costs(cut)
    assert rig.column("effort") == EFFORTS
    methods = rig.column("method")
    assert methods[:14] == ["measured"] * 2 + ["estimated"] * 12
    # The first report at full effort can hold frames that were analysed before it.
    assert methods[15:] == ["measured"] * 2


def test_a_lower_effort_drops_no_frame_and_keeps_the_alarm_up():
    rig = with_costs(cut)
    assert rig.column("frames")[1:] == [2 * FRAME_RATE] * (len(EFFORTS) - 1)
    assert all(rig.column("damaged_frames"))
    assert rig.column("alarm_low_mos")[1:] == [True] * (len(EFFORTS) - 1)


def test_a_clean_stream_stays_flawless_at_every_effort():
    rig = with_costs(bytes)
    assert rig.column("effort") == EFFORTS
    assert rig.column("frames")[1:] == [2 * FRAME_RATE] * (len(EFFORTS) - 1)
    assert (set(rig.column("wmber")), set(rig.column("damaged_frames"))) == ({1}, {0})
    assert len(set(rig.column("mos"))) == 1
    assert rig.sent["event"] == []


def test_a_clean_stream_is_an_estimate_only_when_nothing_may_be_decoded():
    methods = with_costs(bytes).column("method")
    assert methods[:9] == ["measured"] * 4 + ["estimated"] * 5
    assert methods[10:] == ["measured"] * 7


def test_over_budget_the_report_says_that_it_is_an_estimate():
    def costly(rig, data):
        rig.daemon.cpu_s += 0.3
        return cut(data)

    last = Rig(costly, cpu_budget=0.1).run(6).sent["report"][-1]
    assert (last["effort"], last["method"], last["cpu_share"]) == ("estimate", "estimated", 0.6)
    assert last["mos"] < 4


@pytest.mark.parametrize(("cost_s", "method"), [(0.7, "measured"), (0.9, "estimated")])
def test_a_batch_that_uses_up_the_budget_is_estimated_from_there_on(monkeypatch, cost_s, method):
    feed = Pipeline.feed

    def costly_feed(pipeline, data, now_s):
        feed(pipeline, data[: len(data) // 2], now_s)
        rig.daemon.cpu_s += cost_s
        feed(pipeline, data[len(data) // 2 :], now_s)

    # This stops with the batch of 3 s still to be analysed.
    rig = Rig(lambda _, data: cut(data), cpu_budget=0.1).run(2.9)
    monkeypatch.setattr(Pipeline, "feed", costly_feed)
    rig.daemon.finish()
    assert rig.column("effort") == ["full", "full"]
    assert rig.column("method") == ["measured", method]
    assert sum(rig.column("frames")) == 3 * FRAME_RATE


def scores_of_a_damaged_batch(affordable):
    channel = Channel()
    pipeline = Pipeline(Settings(faces=False), affordable=affordable)
    pipeline.feed(b"".join(cut(channel.frames(FRAME_RATE)) for _ in range(4)))
    pipeline.finish()
    (service,) = pipeline.take_summary().services
    return service.scores


def test_damage_is_counted_wherever_in_a_batch_the_room_ends():
    asked = itertools.count()
    measured = scores_of_a_damaged_batch(lambda: next(asked) >= 0)
    assert (measured.method, measured.frames) == ("measured", 4 * FRAME_RATE)
    needed = next(asked)
    for granted in (0, 1, needed // 4, needed // 2):
        answers = itertools.chain([True] * granted, itertools.repeat(False))
        scores = scores_of_a_damaged_batch(answers.__next__)
        assert (scores.method, scores.frames) == ("estimated", 4 * FRAME_RATE), granted
        assert scores.damaged_frames >= measured.damaged_frames > 0, granted


@pytest.mark.parametrize(
    ("held_s", "effort", "method"),
    [(2, "full", "measured"), (3, "reduced", "estimated"), (5, "estimate", "estimated")],
)
def test_a_backlog_lowers_the_effort_until_it_is_gone_and_loses_no_frame(held_s, effort, method):
    rig = Rig(lambda _, data: cut(data)).run(4).hold_up(held_s).run(35.9)
    rig.daemon.finish()
    late, *_, last = rig.sent["report"][2:]
    # The wait for the next tick is no backlog.
    assert (late["backlog_s"], late["effort"], late["method"]) == (held_s - 0.5, effort, method)
    assert (last["backlog_s"], last["effort"], last["method"]) == (0, "full", "measured")
    assert sum(rig.column("frames")) == 36 * FRAME_RATE


def test_a_backlog_is_neither_a_freeze_nor_a_lost_signal():
    rig = Rig().run(4).hold_up(5).run(11.9)
    rig.daemon.finish()
    assert max(rig.column("backlog_s")) == 4.5
    assert (set(rig.column("state")), set(rig.column("wmber"))) == ({"ok"}, {1})
    assert (sum(rig.column("frames")), sum(rig.column("no_signal_s"))) == (12 * FRAME_RATE, 0)
