"""Which jobs a GOP calls for, and what becomes of their results, with no decoder at all."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

from probe.video.damage import gop, jobs
from probe.video.damage.finder import DamageFinder
from probe.video.damage.policy import HiddenDamageWatch, Mode, Policy
from probe.video.syntax.registry import CODECS
from tests.support.coded import GEOMETRY, PERIOD, frame, frames


class Bench:
    """A finder, and a worker whose decoder holds each picture back for `delay` frames.

    `log` has `<` and `>` for a start and a stop, `x` for a release and the display place of each
    decoded frame, with `?` if it is requested. `s` marks the survey pass, and `a` the audit.
    """

    def __init__(self, mode=Mode.ON_LOSS, audit_interval_s=0, delay=0, codec="h264", **policy):
        self.policy, self.watch = Policy(mode, **policy), HiddenDamageWatch(audit_interval_s)
        self.hidden, self.unshown, self.withholding = set(), set(), {}
        self.jobs, self.out = [], []
        self._codec, self._delay, self._finder = CODECS[codec], delay, None
        self._held, self._answers = {each: [] for each in jobs.PassId}, []

    def take(self, *sent):
        for each in (f for part in sent for f in (frames(part) if type(part) is str else [part])):
            parser = SimpleNamespace(may_leave_unwritten=False)
            self._finder = self._finder or DamageFinder(
                each, self._codec, parser, self.policy, self.watch, lambda _: self
            )
            self.out += self._finder.take(each)
        return self

    def finish(self):
        self.out += self._finder.finish()
        return self

    def places(self, attribute):
        return [each.frame.time // PERIOD for each in self.out if getattr(each, attribute)]

    def of_kind(self, kind):
        return [job for job in self.jobs if isinstance(job, kind)]

    @property
    def log(self):
        return " ".join(map(self._word, self.jobs))

    def submit(self, job):
        self.jobs.append(job)
        self._answers.append(self._answer(job))

    def collect(self, *, wait):
        answers, self._answers = self._answers, []
        return answers

    def _answer(self, job):
        if isinstance(job, jobs.AuditFrame):
            return [jobs.AuditProgress(job.frame.header.order in self.hidden, ended=False)]
        if isinstance(job, jobs.EndAudit):
            return [jobs.AuditProgress(False, ended=True)]
        held, answer = self._held[job.pass_id], []
        if isinstance(job, jobs.Decode):
            held.append(job)
            if serial := self.withholding.get(job.frame.header.order):
                answer.append(jobs.Withheld(job.pass_id, serial))
        while len(held) > (0 if isinstance(job, jobs.Stop) else self._delay):
            done = held.pop(0)
            place = done.frame.header.order
            if done.request and place in self.unshown:
                answer.append(jobs.NoPicture(job.pass_id, done.serial))
            elif done.request:
                answer.append(jobs.Measured(job.pass_id, done.serial, "map", place in self.hidden))
        return answer

    def _word(self, job):
        if isinstance(job, jobs.AuditFrame | jobs.EndAudit):
            return f"a{job.frame.time // PERIOD}" if isinstance(job, jobs.AuditFrame) else "a>"
        prefix = "s" * (job.pass_id is jobs.PassId.SURVEY)
        if isinstance(job, jobs.Decode):
            return f"{prefix}{job.frame.time // PERIOD}{'?' * bool(job.request)}"
        return prefix + {jobs.Start: "<", jobs.Stop: ">", jobs.Release: "x"}[type(job)]


def clean(start, end):
    return " ".join(f"{'P' if place % 10 else 'I'}{place}" for place in range(start, end))


@pytest.mark.parametrize(
    ("sent", "log"),
    [
        ("I0 P2 b1 P4 b3", ""),
        ("I0 P2 b1 P4* b3 I5 P6 P7", "< 0 2 4? 3? > x"),
        ("I0 P1 I2 P3 P4*", "< 2 3 4? > x"),
        ("I0 P2 b1* P4 b3 P6 b5*", "< 0 2 1? 4 6 5? > x"),
        ("I0 P1- P2 I3 P4", "< 0 2? > x"),
        ("I0 P1* I4 b2 b3 P5", "< 0 1? 4 2? 3? > x"),
        ("I0 P1* I2* P3", "< 0 1? 2? 3? > x"),
        ("I0 P2 b1* P3 I4* P5", "< 0 2 1? 3 4? 5? > x"),
        ("I0 P2 b1* P3 I4 P5*", "< 0 2 1? > < 4 5? > x"),
        ("I0 P1- P2 I3 P4*", "< 0 2? > < 3 4? > x"),
    ],
)
def test_on_loss_decodes_what_a_loss_reaches_and_the_references_before_it(sent, log):
    bench = Bench().take(sent).finish()
    assert bench.log == log
    assert bench.places("frame") == sorted(each.time // PERIOD for each in frames(sent))
    assert bench.places("measurement") == sorted(int(w[:-1]) for w in log.split() if "?" in w)
    assert bench.places("estimated") == []


def test_always_keeps_the_damage_in_a_pass_of_its_own():
    bench = Bench(Mode.ALWAYS).take("I0 P1* P2 I3 P4 I5").finish()
    assert bench.log == "s< s0? s> < 0 1? 2? s< s3? > s4? s5? x s> sx"


def test_a_pass_is_fed_until_its_request_is_out():
    assert Bench(delay=2).take("I0 P2 b1* P4 b3 P5 P6").log == "< 0 2 1? 4 5"


@pytest.mark.parametrize(("codec", "log"), [("h264", "< 0 1? >"), ("mpeg2video", "< 0 1? 2")])
def test_a_restart_that_drops_the_references_need_not_be_decoded(codec, log):
    bench = Bench(delay=2, codec=codec).take("I0 P1*", frame("I2", restarts_order=True))
    assert bench.log == log


def test_frames_leave_when_none_before_them_can_come_and_no_result_is_due():
    assert Bench().take("I0 P3 b1 b2").places("frame") == [0]
    assert Bench().take("I0 P3 b1 b2 P6").places("frame") == [0, 1, 2, 3]
    assert Bench(delay=2).take("I0 P3 b1 b2* P6").places("frame") == [0, 1]


def test_frames_before_the_first_whole_picture_are_left_out():
    assert Bench().take("I2 b0* b1 P3").finish().places("frame") == [2, 3]
    gradual = Bench().take(frame("P0", recovery=2), "P1* P2 P3 P4").finish()
    assert (gradual.places("frame"), gradual.log) == ([3, 4], "< 0 1 2 3? 4? > x")


def test_the_parameter_sets_of_a_frame_that_is_left_out_still_reach_the_decoders():
    bench = Bench().take("I0 P2", frame("b1", new_parameters=b"new"), "P3 P4*")
    assert [job.parameters for job in bench.of_kind(jobs.Decode)] == [b"sets", b"", b"new", b""]


def test_a_frame_that_breaks_the_references_is_never_left_out():
    bench = Bench(Mode.NEVER).take("I0 P3- b1 b2")
    bench.policy.mode = Mode.ON_LOSS
    assert bench.take("P4").log == "< 0 1 4?"


def test_a_request_gives_the_distances_to_the_references():
    requests = [job.request for job in Bench().take("I0* P3 b1").of_kind(jobs.Decode)]
    distances = (0.04, 0.04), (0.12, 0.04), (0.04, 0.08)
    assert requests == [jobs.Request(True, *each) for each in distances]


@pytest.mark.parametrize(
    ("sent", "flags"),
    [
        ("I0 P1- P2 I3 P4*", [True, True, False, False]),
        ("I0 P1- P2 I3* P4", [True, True, True, True]),
    ],
)
def test_jobs_say_whether_their_decoders_have_missed_a_reference(sent, flags):
    assert [job.gop_lost_references for job in Bench().take(sent).of_kind(jobs.Decode)] == flags


@pytest.mark.parametrize(("width", "deblock"), [(1280, True), (1296, False)])
def test_only_small_pictures_and_those_that_the_caller_keeps_are_deblocked(width, deblock):
    first = frame("I0", geometry=replace(GEOMETRY, width=width, height=720))
    bench = Bench(Mode.ALWAYS, clean_pictures=not deblock, vectors=True).take(first, "P1*")
    details = [job.detail for job in bench.of_kind(jobs.Start)]
    assert details == [jobs.Detail(not deblock, True), jobs.Detail(deblock, True)]


def test_decoders_are_released_five_seconds_after_their_last_request():
    bench = Bench().take(clean(0, 204), "P204*", clean(205, 330))
    assert bench.log.endswith("209? >")
    assert bench.take(clean(330, 340)).log.endswith(">")
    assert bench.take("I340 P341").log.endswith("> x")


def test_a_change_to_never_frees_the_decoders_and_estimates_every_frame():
    bench = Bench(delay=2).take("I0 P1*")
    bench.policy.mode = Mode.NEVER
    assert bench.take("P2 I3").log == "< 0 1? > x"
    assert (bench.finish().places("measurement"), bench.places("estimated")) == ([1], [2, 3])


@pytest.mark.parametrize(("limit", "value"), [("MAX_GOP_PICTURES", 3), ("MAX_GOP_BYTES", 300)])
@pytest.mark.parametrize(
    ("sent", "log", "estimated"),
    [
        ("I0 P1 P2*", "< 0 1 2?", []),
        ("I0 P1 P2 P3* P4 I5 P6*", "< 5 6?", [3, 4]),
        ("I0 P1* P2 P3 P4", "< 0 1? 2? 3? >", [4]),
        ("I0 I1 P2 P3*", "< 1 2 3?", []),
    ],
)
def test_a_gop_over_its_limit_is_estimated(monkeypatch, limit, value, sent, log, estimated):
    monkeypatch.setattr(gop, limit, value)
    bench = Bench().take(sent)
    assert (bench.log, bench.finish().places("estimated")) == (log, estimated)


def test_a_frame_with_no_picture_is_frozen_only_if_a_loss_caused_that():
    bench = Bench(Mode.ALWAYS)
    bench.unshown = {1, 2, 3}
    assert bench.take("I0 P1 P2*", frame("P3", unfinished=True)).finish().places("frozen") == [2]


@pytest.mark.parametrize(("codec", "frozen"), [("hevc", [1]), ("h264", [])])
def test_an_orphan_that_the_decoder_would_drop_is_frozen_without_a_request(codec, frozen):
    last = frame("P2", orphaned=True, unfinished=True)
    bench = Bench(codec=codec).take("I0", frame("P1", orphaned=True), last).finish()
    assert (bench.places("frozen"), "1?" in bench.log) == (frozen, not frozen)


def test_an_intact_frame_that_the_viewer_withholds_is_wholly_damaged():
    bench = Bench()
    bench.withholding = {2: 2}
    withheld = bench.take("I0 P1 P2* P3").out[1]
    assert (bench.places("frozen"), withheld.reach[:2]) == ([1], (1, 1.0))


def test_an_audit_decodes_the_references_and_four_other_frames_of_one_gop_in_each_interval():
    log = Bench(audit_interval_s=60).take("I0 P4 b1 b2 b3 P7 b5 b6 I8 P9").log
    assert log == "a0 a4 a1 a2 a3 a7 a5 a>"
    starts = Bench(audit_interval_s=1).take(clean(0, 70)).log.split()[::11]
    assert starts == ["a0", "a30", "a60"]


def test_an_audit_ends_after_32_frames_or_with_its_sequence():
    long_gop = [f"P{place}" for place in range(1, 40)]
    assert Bench(audit_interval_s=60).take("I0", *long_gop).log.endswith("a31 a>")
    assert Bench(audit_interval_s=60).take("I0 P1").finish().log == "a0 a1 a>"


def test_an_audit_and_the_damage_pass_never_hold_decoders_together():
    bench = Bench(audit_interval_s=0.1).take("I0 P1* P2 I3* P4 I5 P6 I7 P8")
    assert bench.log == "a0 a> < 0 1? 2? 3? 4? > x a7 a8"


def test_an_audit_ends_when_decoding_is_no_longer_allowed():
    bench = Bench(audit_interval_s=60).take("I0")
    bench.policy.mode = Mode.NEVER
    assert bench.take("P1 P2").log == "a0 a>"


@pytest.mark.parametrize(("recovery", "accepted"), [(0, True), (2, False)])
def test_an_audit_judges_only_frames_that_it_can_decode_whole(recovery, accepted):
    entry, skipped = frame("I3", recovery=recovery), frame("b0", new_parameters=b"new")
    bench = Bench(audit_interval_s=60).take(entry, skipped, "B1", frame("P4", unfinished=True))
    found = [(job.parameters, job.should_be_whole, job.should_be_accepted) for job in bench.jobs]
    assert found == [(b"sets", True, accepted), (b"new", False, False), (b"", False, False)]


def test_damage_that_an_audit_finds_is_measured_from_the_start_of_its_gop():
    bench = Bench(audit_interval_s=60)
    bench.hidden = {4}
    assert bench.take("I0 P2 b1 P4 b3").log == "a0 a2 a1 a4 a> < 0? 2? 1? 4? 3?"


def test_an_audit_asks_for_no_frame_from_before_the_first_picture():
    bench = Bench(audit_interval_s=60)
    bench.hidden = {4}
    assert bench.take("I2 b0 b1 P4").finish().places("measurement") == [2, 4]


@pytest.mark.parametrize("mode", [Mode.ALWAYS, Mode.ON_LOSS])
def test_after_hidden_damage_every_frame_goes_to_the_damage_pass_for_a_minute(mode):
    bench = Bench(mode)
    bench.hidden = {5} if mode is Mode.ALWAYS else set()
    bench.take(clean(0, 5), frame("P5", hidden_loss=mode is Mode.ON_LOSS), clean(6, 1600))
    requested = [int(word[:-1]) for word in bench.log.split() if word[0] != "s" and "?" in word]
    assert requested[0] in (5, 6)
    assert requested[-1] == pytest.approx(5 + 60 * 25, abs=1)
    assert len(requested) == requested[-1] - requested[0] + 1
