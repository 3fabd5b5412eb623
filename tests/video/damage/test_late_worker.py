"""Deciding and decoding share nothing but plain records, so the decoding can come later."""

import pickle
from collections import deque

import numpy as np
import pytest

from probe.transport.demux import Demux
from probe.transport.records import Pes
from probe.video.damage.policy import HiddenDamageWatch, Mode, Policy
from probe.video.damage.worker import InlineWorker
from probe.video.syntax.registry import CODECS
from probe.video.track import Track
from tests.golden import cases

CODEC_OF = {"h264-slices": "h264", "mpeg2": "mpeg2video", "hevc-open-gop": "hevc"}


def inline_worker(codec):
    return InlineWorker(codec, lambda _, depth: np.count_nonzero(depth))


class LateWorker:
    """Does each job only after `delay` further calls. Jobs and answers cross it as bytes."""

    def __init__(self, codec, delay):
        self._worker, self._delay = inline_worker(codec), delay
        self._jobs, self._calls = deque(), 0

    def submit(self, job):
        self._jobs.append((self._calls + self._delay, pickle.dumps(job)))

    def collect(self, *, wait):
        while self._jobs and (wait or self._jobs[0][0] <= self._calls):
            self._worker.submit(pickle.loads(self._jobs.popleft()[1]))
        self._calls += 1
        return pickle.loads(pickle.dumps(self._worker.collect(wait=wait)))


def damage_of(name, stream, mode, new_worker):
    """For each frame: its time, its damaged macroblocks, and whether it is frozen or estimated."""
    track = Track(CODECS[CODEC_OF[name]], Policy(mode), HiddenDamageWatch(60), new_worker)
    demux = Demux(None)
    packets = [each for each in demux.feed(stream) + demux.finish() if isinstance(each, Pes)]
    frames = [each for pes in packets for each in track.push(pes)]
    frames += track.flush(unfinished=False)
    return [(f.frame.time, f.measurement or 0, f.frozen, f.estimated) for f in frames]


@pytest.mark.parametrize("delay", [0, 3, 25])
@pytest.mark.parametrize("mode", [Mode.ALWAYS, Mode.ON_LOSS])
@pytest.mark.parametrize("name", CODEC_OF)
def test_late_answers_give_the_same_damage_for_a_known_loss(name, mode, delay):
    known = {loss: s for loss, s in cases.spoilt_streams(name).items() if "hidden" not in loss}
    damaged = 0
    for loss, stream in known.items():
        at_once = damage_of(name, stream, mode, inline_worker)
        assert damage_of(name, stream, mode, lambda c: LateWorker(c, delay)) == at_once, loss
        damaged += sum(macroblocks for _, macroblocks, _, _ in at_once)
    assert damaged


@pytest.mark.parametrize("delay", [3, 12, 25])
def test_an_audit_that_answers_late_still_has_its_gop_measured(delay):
    name = "h264-slices"
    stream = cases.spoilt_streams(name)["hidden loss in the first GOP"]
    at_once = damage_of(name, stream, Mode.ON_LOSS, inline_worker)
    assert damage_of(name, stream, Mode.ON_LOSS, lambda codec: LateWorker(codec, delay)) == at_once
    assert any(macroblocks for _, macroblocks, _, _ in at_once)
