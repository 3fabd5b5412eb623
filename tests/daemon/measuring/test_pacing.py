"""The whole daemon on simulated time, with a worker whose work takes time."""

import math
from dataclasses import replace
from functools import partial
from itertools import pairwise

import pytest

from probe.config.records import MeasuringLimits
from probe.daemon.measuring import measurer
from probe.daemon.measuring.orders import AUDIT, PARTIAL, TWINS, Greeting
from probe.daemon.measuring.process import WorkerError
from probe.pipeline import Pipeline
from probe.quality import scorer
from tests.support.rig import Rig, cut
from tools import streams
from tools.daemon.channel import FRAME_RATE
from tools.daemon.simulation import InstantWorker

FRAME_COSTS_S = {TWINS: 0.02, PARTIAL: 0.007, AUDIT: 0.008}
START_UP_S, OWN_SHARE = 0.3, 0.004


class PacedWorker(InstantWorker):
    """It runs while it has work and a grant, and gets `box.share` of a core."""

    def __init__(self, box, settings):
        super().__init__(settings)
        self.box, self.is_alive, self.fault = box, True, None
        self._cpu_s = self._granted_s = 0.0
        self._done_s, self._time_s = box.start_up_s, box.daemon.now_s
        # Its start-up is as much slower than the cost model's as its work is.
        self._message = Greeting(box.pyav_fault, box.start_up_s)
        box.workers.append(self)

    def send(self, order):
        super().send(order)
        cost_s = FRAME_COSTS_S[order.method] * sum(hasattr(job, "frame") for job in order.jobs)
        self._done_s = self.cpu_s() + cost_s
        self._message = replace(self._message, cpu_s=cost_s)
        self.box.methods += [order.method] * bool(cost_s)

    def receive(self):
        if self.fault == "killed":
            raise WorkerError("has ended by signal 9")
        return super().receive() if self.cpu_s() >= self._done_s and not self.fault else None

    def grant(self, until_cpu_s):
        self.cpu_s()
        self._granted_s = until_cpu_s

    def cpu_s(self):
        step_s, self._time_s = self.box.daemon.now_s - self._time_s, self.box.daemon.now_s
        limit_s = math.inf if self.fault == "spins" else min(self._done_s, self._granted_s)
        if self.is_alive and self.fault != "frozen":
            self._cpu_s = max(min(self._cpu_s + step_s * self.box.share, limit_s), self._cpu_s)
        return self._cpu_s

    def memory_bytes(self):
        return 1 << 40

    def end(self):
        self.cpu_s()
        self.is_alive, self.ended_s = False, self.box.daemon.now_s


class Box(Rig):
    """There is a loss in each half second for which `is_lossy` holds."""

    def __init__(self, is_lossy, budget, share=1, pyav_fault=None, harm=cut, **options):
        self.workers, self.methods, self.used_s = [], [], []
        self.share, self.pyav_fault = share, pyav_fault
        self.own_share, self.start_up_s = OWN_SHARE, START_UP_S

        def script(_rig, data):
            now_s = self.daemon.now_s
            self.daemon.cpu_s += self.own_share * (now_s - (self.used_s or [(0, 0)])[-1][0])
            self.used_s.append((now_s, self.daemon.cpu_s + sum(w.cpu_s() for w in self.workers)))
            return harm(data) if data and is_lossy(now_s) else data

        options = {"audit_interval_s": 0} | options
        super().__init__(script, worker=partial(PacedWorker, self), cpu_budget=budget, **options)

    def finish(self, **how):
        self.daemon.finish(**how)
        assert self.column("seq") == list(range(len(self.sent["report"])))
        return self

    def busiest_share(self):
        return max(
            (after_s - before_s) / 10
            for start_s, before_s in self.used_s
            for end_s, after_s in self.used_s
            if 0 < end_s - start_s <= 10
        )

    def delays_s(self):
        sent = zip(self.sent_s["report"], self.column("uptime_s"), strict=True)
        return [sent_s - made_s for sent_s, made_s in sent]


def at(*times_s):
    return lambda now_s: now_s in times_s


def always(_now_s):
    return True


def test_a_rare_loss_waits_for_the_twins_and_keeps_its_time_its_order_and_the_budget():
    free, tight = (Box(at(5, 45), budget).run(80).finish() for budget in (None, 0.045))
    for name in ("time", "frames", "damaged_frames", "mos", "method", "effort"):
        assert tight.column(name) == free.column(name)
    assert min(tight.column("mos")) < 4
    assert (set(tight.column("method")), set(tight.methods)) == ({"measured"}, {TWINS})
    assert max(free.delays_s()) <= 3 < 10 < max(tight.delays_s()) < 60
    assert tight.busiest_share() <= 0.045 < free.busiest_share()


def test_where_the_twins_would_be_late_the_partial_method_measures():
    box = Box(at(15, 15.5, 16, 16.5), 0.03).run(60).finish()
    assert (set(box.column("method")), PARTIAL in box.methods) == ({"measured"}, True)
    assert set(box.column("effort")) == {"full", "reduced"}
    assert box.busiest_share() <= 0.03


@pytest.mark.parametrize(("memory_mb", "method"), [(88, PARTIAL), (95, TWINS)])
def test_the_twins_are_used_only_where_they_fit_in_the_memory(memory_mb, method):
    box = Box(at(3), None, measuring=MeasuringLimits(memory_mb=memory_mb)).run(8).finish()
    assert (set(box.column("method")), set(box.methods)) == ({"measured"}, {method})


@pytest.mark.parametrize(
    "options",
    [
        {"budget": 0.01, "measuring": MeasuringLimits(wait_s=30)},
        {"budget": None, "measuring": MeasuringLimits(queue_mb=0.01)},
    ],
    ids=["no time", "no room"],
)
def test_work_that_cannot_be_done_is_not_begun_and_holds_no_report(options):
    box = Box(at(5), **options).run(12).finish()
    assert (box.workers, set(box.column("effort"))) == ([], {"full", "estimate"})
    assert max(box.delays_s()) <= 2
    assert min(box.column("mos")) < 4


def test_under_constant_loss_a_sample_is_measured_and_corrects_a_poor_estimate(monkeypatch):
    score = scorer.Scorer.score

    def understated(self, damage):
        frame = score(self, damage)
        is_estimate = frame.estimated and not frame.lost
        return replace(frame, visible_share=frame.visible_share / 20) if is_estimate else frame

    monkeypatch.setattr(scorer.Scorer, "score", understated)
    exact, estimated, sampled = (
        Box(always, budget, interval=10, decode=decode).run(80).finish()
        for budget, decode in ((1, "partial"), (None, "never"), (0.03, "on-loss"))
    )
    assert sampled.column("frames") == exact.column("frames")
    shares = sampled.column("measured_share")
    assert 0.1 < sum(shares) / len(shares) < 0.6
    assert any(shares[-3:])
    assert sampled.busiest_share() <= 0.03
    assert max(sampled.delays_s()) <= 60
    assert (len(sampled.workers), sum(sampled.column("worker_failures"))) == (1, 0)

    def error(box):
        return max(abs(a - b) for a, b in zip(box.column("mos"), exact.column("mos"), strict=True))

    assert error(sampled) < error(estimated) / 2


def test_an_alarm_does_not_wait_and_the_status_stands_in_for_the_reports():
    box = Box(always, 0.03, decode="partial").run(40)
    assert (box.column("alarm", "event"), box.sent_s["event"]) == (["low_mos"], [4])
    signs_s = sorted([0, *box.sent_s["status"], *box.sent_s["report"], 40])
    assert box.sent_s["status"]
    assert max(b - a for a, b in pairwise(signs_s)) <= 10


def with_bit_errors(data):
    packets = [at // 188 for at in range(0, len(data), 188) if data[at + 1 : at + 3] == b"\1\0"]
    return streams.with_bit_errors(data, packets[::4], flagged=False)


def test_an_interval_that_was_not_measured_does_not_clear_an_alarm_of_hidden_damage():
    box = Box(always, None, harm=with_bit_errors, audit_interval_s=60).run(16)
    box.daemon.measurer.take = box.daemon.measurer._backlog.leave_out
    assert box.run(30).column("effort")[-4:] == ["estimate"] * 4
    assert box.column("state", "event") == ["raised"]


def test_damage_that_only_decoding_shows_raises_an_alarm_too():
    box = Box(always, None, harm=with_bit_errors, audit_interval_s=60).run(16)
    assert (sum(box.column("continuity_errors")), box.methods[0]) == (0, AUDIT)
    assert box.column("alarm", "event") == ["low_mos"]


@pytest.mark.parametrize(("is_stopped", "method"), [(False, "measured"), (True, "estimated")])
def test_a_file_s_end_works_the_queue_off_and_a_stop_does_not(is_stopped, method):
    box = Box(at(5), 0.03).run(7).finish(is_stopped=is_stopped)
    damaged = {r["method"] for r in box.sent["report"] if r["damaged_frames"]}
    assert (damaged, sum(box.column("frames"))) == ({method}, pytest.approx(7 * FRAME_RATE, abs=13))
    assert (box.daemon.now_s <= 10) == is_stopped
    assert box.busiest_share() <= 0.03


@pytest.mark.parametrize("fault", ["killed", "frozen", "spins"])
def test_a_failed_worker_costs_one_measurement_and_is_counted(fault):
    box = Box(at(5, 9), 0.06, decode="partial").run(6)
    while not box.methods:
        box.run(box.daemon.now_s)
    box.workers[0].fault = fault
    box.run(50).finish()
    methods = [report["method"] for report in box.sent["report"] if report["damaged_frames"]]
    assert (methods[0], methods[-1]) == ("estimated", "measured")
    assert (sum(box.column("worker_failures")), len(box.workers)) == (1, 2)


def test_a_worker_that_is_stuck_in_a_picture_is_ended_soon_after_its_grant():
    box = Box(at(5), 0.06, decode="partial").run(6)
    while not box.methods:
        box.run(box.daemon.now_s)
    (worker,) = box.workers
    worker.fault = "spins"
    box.run(30)
    assert (worker.is_alive, worker.cpu_s() < 4) == (False, True)


def test_a_worker_that_never_gets_to_start_is_ended_and_nothing_piles_up_behind_it(monkeypatch):
    monkeypatch.setattr(measurer, "_LONGEST_CHORE_S", 30)
    box = Box(always, 0.02)
    while not box.workers:
        box.run(box.daemon.now_s)
    box.own_share = 0.5
    box.run(30)
    assert len(box.daemon.measurer._backlog._waiting) < 10
    assert box.workers[0].is_alive
    assert not box.run(45).workers[0].is_alive


def test_one_slow_start_does_not_end_all_measuring(monkeypatch):
    monkeypatch.setattr(measurer, "_SPEED_TRUSTED_S", 20)
    box = Box(at(3, 69, 75), None, decode="partial", measuring=MeasuringLimits(wait_s=10))
    box.start_up_s = 9
    box.run(14).start_up_s = START_UP_S
    box.run(78).finish()
    methods = [report["method"] for report in box.sent["report"] if report["damaged_frames"]]
    assert (methods[0], methods[-1], len(box.workers)) == ("estimated", "measured", 2)


def test_a_restart_of_the_analysis_holds_no_report_and_frees_the_decoders(monkeypatch):
    box = Box(always, None, interval=1).run(3)
    with monkeypatch.context() as patch:
        patch.setattr(Pipeline, "feed", lambda *_: 1 / 0)
        box.run(3.9)
    box.run(12)
    assert sum(box.column("analysis_restarts"))
    assert len(box.sent["report"]) >= 9
    assert len(box.workers[0]._bench._workers) == 1


def test_a_worker_that_started_too_late_for_one_loss_stays_for_the_next():
    box = Box(at(5), 0.022, decode="partial")
    box.start_up_s = 1
    box.run(110)
    methods = [report["method"] for report in box.sent["report"] if report["damaged_frames"]]
    assert (methods[0], len(box.workers)) == ("estimated", 1)
    assert box.workers[0].ended_s > 5 + 60 + 25


def test_a_box_with_no_idle_time_gives_estimates_in_time():
    box = Box(at(5), None, share=0.001, measuring=MeasuringLimits(wait_s=8)).run(30)
    assert "estimated" in box.column("method")
    assert (len(box.sent["report"]), max(box.delays_s())) == (15, 8)


def test_the_worker_counts_in_the_reports_and_ends_when_all_is_quiet():
    box = Box(at(5), None).run(44)
    (worker,) = box.workers
    assert not worker.is_alive
    assert 2 * sum(box.column("cpu_share")) == pytest.approx(box.used_s[-1][1], abs=0.01)
    with_worker = [memory > 1 << 40 for memory in box.column("memory_bytes")]
    assert (with_worker[0], with_worker[8], with_worker[-1]) == (False, True, False)


@pytest.mark.parametrize(("budget", "audits"), [(None, 4), (0.15, 1), (0.02, 0)])
def test_audits_take_only_a_small_part_of_a_budget_and_keep_no_worker(budget, audits):
    box = Box(at(), budget, audit_interval_s=10).run(38)
    assert box.methods == [AUDIT] * audits
    assert not any(worker.is_alive for worker in box.workers)
    assert (set(box.column("method")), max(box.delays_s())) == ({"measured"}, 0)


def test_a_worker_that_cannot_decode_says_so_once_and_is_not_started_again(caplog):
    box = Box(at(3, 9), None, pyav_fault="PyAV is too old").run(14).finish()
    assert (len(box.workers), box.column("method")[-1]) == (1, "estimated")
    assert box.column("effort")[-1] == "estimate"
    assert caplog.text.count("PyAV is too old") == 1


def test_a_report_that_waits_while_the_box_learns_the_time_gets_its_true_time():
    box = Box(at(5), 0.03).run(9)
    box.daemon.wall_offset_s += 1000
    times = box.finish().column("time")
    assert [time - 1.8e9 for time in times[:4]] == [2, 4, 1006, 1008]


def test_a_report_that_waits_while_the_box_sleeps_keeps_its_time():
    box = Box(at(5), 0.03).run(9)
    box.daemon.wall_offset_s += 1000
    box.daemon.slept_s += 1000
    assert [time - 1.8e9 for time in box.finish().column("time")[:4]] == [2, 4, 6, 8]


def test_a_backlog_of_input_is_neither_a_freeze_nor_a_lost_signal():
    rig = Rig().run(4).hold_up(5).run(11.9)
    rig.daemon.finish()
    assert max(rig.column("backlog_s")) == 4.5
    assert (set(rig.column("state")), set(rig.column("wmber"))) == ({"ok"}, {1})
    assert (sum(rig.column("frames")), sum(rig.column("no_signal_s"))) == (12 * FRAME_RATE, 0)
