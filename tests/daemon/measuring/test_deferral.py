"""Measuring later gives what measuring at once gives, whichever batches are left out."""

import pickle
import random
from dataclasses import asdict

import pytest

from probe.daemon.measuring.bench import Bench
from probe.daemon.measuring.orders import AUDIT, PARTIAL, TWINS
from probe.daemon.measuring.passes import Passes
from probe.pipeline import Pipeline
from probe.quality import draft
from probe.settings import Settings
from probe.video.damage import deferral
from tests.golden.cases import STREAMS, spoilt_streams
from tests.support.video import drifting, run, scores, with_burst
from tools import streams


def deferred(stream, choose, decode="on-loss", audit_interval_s=0):
    service = deferred_service(stream, choose, decode, audit_interval_s)
    return service.draft.scores() if service.draft else service.scores


def deferred_service(stream, choose, decode="on-loss", audit_interval_s=0):
    """With its draft, after each batch was done by the method that `choose` gives, or left out."""
    settings = Settings(decode=decode, faces=False, audit_interval_s=audit_interval_s)
    passes, bench, tickets = Passes(), Bench(settings), []

    def do(batch):
        tickets.extend([*batch.tickets.values(), *batch.bystanders.values()])
        method = batch.frames and (AUDIT if batch.is_audit else choose())
        if method and (batch.start or method in (AUDIT, passes.running_method(batch.source))):
            order = passes.order_for(batch, method, is_reduced=False)
        else:
            order = passes.order_to_skip(batch)
        if order:
            reply = bench.do(pickle.loads(pickle.dumps(order)))
            passes.note_reply(batch, order, pickle.loads(pickle.dumps(reply)))

    pipeline = Pipeline(settings, defer=do)
    pipeline.feed(stream)
    pipeline.finish()
    (service,) = pipeline.take_summary().services
    assert not any(ticket.is_open for ticket in tickets)
    return service


@pytest.mark.parametrize(("decode", "method"), [("on-loss", TWINS), ("partial", PARTIAL)])
@pytest.mark.parametrize("name", STREAMS)
def test_with_every_batch_done_the_scores_are_those_of_analyze(name, decode, method):
    for loss, stream in spoilt_streams(name).items():
        wanted = asdict(scores(stream, decode=decode, audit_interval_s=0))
        assert asdict(deferred(stream, lambda: method, decode)) == pytest.approx(wanted), loss


@pytest.mark.parametrize("name", STREAMS)
def test_what_an_audit_finds_is_measured_from_its_first_frame_on(name):
    stream = spoilt_streams(name)["hidden loss in the first GOP"]
    found = deferred(stream, lambda: TWINS, audit_interval_s=60)
    assert asdict(found) == pytest.approx(asdict(scores(stream)))


@pytest.mark.parametrize("name", STREAMS)
def test_with_no_batch_done_the_scores_are_those_of_never(name):
    stream = spoilt_streams(name)["scattered loss"]
    left_out = deferred_service(stream, lambda: None).draft
    assert (left_out.scores(), left_out.effort) == (scores(stream, decode="never"), "estimate")


@pytest.mark.parametrize("name", STREAMS)
def test_any_mix_of_methods_and_gaps_keeps_every_frame_and_stays_near(name):
    chance = random.Random(name)
    for loss in ("scattered loss", "outage", "lost entry picture"):
        stream = spoilt_streams(name)[loss]
        exact = scores(stream)
        worst = max(abs(scores(stream, decode=m).mos - exact.mos) for m in ("partial", "never"))
        for _ in range(2):
            mixed = deferred(stream, lambda: chance.choice([TWINS, PARTIAL, None]))
            assert (mixed.frames, mixed.lost_frames) == (exact.frames, exact.lost_frames)
            assert (mixed.method == "measured") == (mixed.measured_share == 1)
            assert abs(mixed.mos - exact.mos) <= worst + 0.2


def test_a_long_gop_is_cut_in_the_middle_and_a_long_period_is_pooled_as_it_goes(monkeypatch):
    monkeypatch.setattr(deferral, "_LONGEST_BATCH_FRAMES", 4)
    monkeypatch.setattr(draft, "_MOST_WAITING_FRAMES", 4)
    stream = spoilt_streams("h264-pyramid")["scattered loss"]
    assert deferred(stream, lambda: TWINS) == scores(stream)


def test_a_loss_in_an_endless_gop_is_handed_on_before_the_next_entry_point():
    stream = streams.encode(
        drifting(160), streams.x264("keyint=infinite:bframes=1:b-adapt=0:qp=10")
    )
    place = next(n for n, each in enumerate(streams.pictures(stream)) if not each.reference)
    spoilt, batches = with_burst(stream, place, 1), []
    Pipeline(Settings(audit_interval_s=0), defer=batches.append).feed(spoilt)
    assert sum(frame.damaged_share > 0 for frame in run(spoilt)[1]) == 1
    assert [len(batch.tickets) for batch in batches if batch.ending] == [1]
