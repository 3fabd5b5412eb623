"""What the worker makes of a method's findings, and the bounds on what the twins hold."""

import av
import numpy as np
import pytest

from probe.video.damage import jobs, twins
from probe.video.damage.decoder import Output
from probe.video.damage.method import Finding
from probe.video.damage.worker import InlineWorker
from probe.video.syntax.registry import CODECS
from tests.support.coded import frame

PASS = jobs.PassId.DAMAGE
START = jobs.Start(PASS, frame("I0"), jobs.Detail(), may_leave_unwritten=False)


def request(serial=1, *, reached=True, lost_references=False, **options):
    asked = jobs.Request(reached, past_reference_s=0.08, future_reference_s=0.12)
    return jobs.Decode(PASS, serial, frame("P5", **options), b"", asked, lost_references)


class FixedMethod:
    """Finds so many damaged macroblocks in a row of twenty."""

    def __init__(self, damaged):
        self._depth = None if damaged is None else np.float32([np.arange(20) < damaged])

    def start(self, job):
        pass

    def decode(self, job):
        return [Finding(job.serial, av.VideoFrame(320, 16), self._depth)]


def result_of(job, damaged, measure=lambda _, depth: np.count_nonzero(depth)):
    worker = InlineWorker(CODECS["h264"], measure, lambda *_: FixedMethod(damaged))
    worker.submit(START)
    worker.submit(job)
    _, (result,) = worker.collect(wait=False)
    return result


@pytest.mark.parametrize(
    ("job", "found", "damaged", "hidden"),
    [
        (request(), 3, 3, False),
        (request(reached=False), 3, 3, True),
        (request(reached=False), 0, 0, False),
        (request(), None, 20, False),
        (request(reached=False), None, 0, False),
        (request(orphaned=True), 3, 20, False),
        (request(absent_share=1), 3, 20, False),
        (request(unfinished=True), 3, 3, False),
        (request(unfinished=True, reached=False), 3, 0, False),
        (request(), 19, 19, False),
        (request(lost_references=True), 18, 18, False),
        (request(lost_references=True), 19, 20, False),
    ],
)
def test_the_headers_overrule_a_finding_only_where_they_know_better(job, found, damaged, hidden):
    assert result_of(job, found) == jobs.Measured(PASS, 1, damaged, hidden)


def test_a_picture_is_measured_with_its_times_in_seconds():
    def times(picture, _):
        return (
            picture.time_s,
            picture.period_s,
            picture.past_reference_s,
            picture.future_reference_s,
        )

    assert result_of(request(), 0, times).measurement == (0.2, 0.04, 0.08, 0.12)


def test_a_pass_keeps_its_decoders_until_they_are_released():
    made = []
    worker = InlineWorker(CODECS["h264"], None, lambda *_: made.append(FixedMethod(0)) or made[-1])
    for job in START, START, jobs.Release(PASS), START:
        worker.submit(job)
    assert (len(made), len(worker.collect(wait=False)), worker.collect(wait=False)) == (2, 4, [])


class StuckTwin:
    """Never lets go of a frame. It gives out a picture of each at once, or else none."""

    def __init__(self, *, gives, is_viewer):
        self._gives, self._is_viewer = gives, is_viewer

    def holds(self, serial):
        return True

    def decode(self, job, held):
        outputs = [Output(job.serial, av.VideoFrame(16, 16))] * self._gives
        return (outputs, None) if self._is_viewer else outputs


@pytest.mark.parametrize(
    ("viewer", "marker", "first_finding_at"), [(0, 0, 49), (1, 0, 8), (0, 1, 8)]
)
def test_stuck_twins_hold_only_so_many_frames(monkeypatch, viewer, marker, first_finding_at):
    monkeypatch.setattr(twins, "Viewer", lambda *_: StuckTwin(gives=viewer, is_viewer=True))
    monkeypatch.setattr(twins, "Marker", lambda *_: StuckTwin(gives=marker, is_viewer=False))
    pair = twins.Twins(CODECS["h264"], jobs.Detail())
    findings = [pair.decode(request(serial)) for serial in range(first_finding_at + 1)]
    assert not any(findings[:-1])
    first = findings[-1][0]
    assert (first.serial, first.picture is not None, first.depth) == (0, bool(viewer), None)
