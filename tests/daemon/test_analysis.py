"""What `Analysis` asks of a stand-in pipeline, and what it says of each period."""

from unittest.mock import call, create_autospec

import pytest

from probe.daemon.analysis import Analysis, Period
from probe.errors import ProbeError
from probe.pipeline import Pipeline
from probe.settings import Settings
from probe.sources.records import Chunk, Selection
from probe.summary import Summary
from probe.transport.records import Delivered
from tests.support.rig import period_of, service_of

SETTINGS = Settings(service_id=7)
SUMMARY = Summary(None, ())
CHUNK = Chunk(b"data", 1, 2)


@pytest.fixture
def pipeline_class(monkeypatch):
    stand_in = create_autospec(Pipeline)
    pipeline = stand_in.return_value
    pipeline.take_summary.return_value = SUMMARY
    pipeline.feed.return_value = Delivered(1, 1)
    stand_in.interrupt = lambda instance: instance.interrupt()
    stand_in.finish = lambda instance: instance.finish()
    monkeypatch.setattr("probe.daemon.analysis.Pipeline", stand_in)
    return stand_in


@pytest.fixture
def pipeline(pipeline_class):
    return pipeline_class.return_value


@pytest.fixture
def analysis(pipeline_class):
    return Analysis(SETTINGS)


def test_each_step_reaches_the_pipeline(analysis, pipeline):
    analysis.feed(CHUNK)
    analysis.interrupt()
    analysis.finish()
    analysis.select(Selection(9))
    assert pipeline.method_calls == [
        call.feed(b"data", 2),
        call.interrupt(),
        call.settle(2),
        call.finish(),
        call.restart(9),
        call.learn(()),
    ]


def test_only_a_period_with_input_was_fed(analysis):
    before = analysis.take_period()
    analysis.feed(CHUNK)
    assert before == Period(SUMMARY, False, 0)
    assert (analysis.take_period().fed, analysis.take_period().fed) == (True, False)


def test_time_moves_on_with_input_and_never_back(analysis, pipeline):
    for last_s in (5, 3, 6):
        analysis.feed(Chunk(b"", 0, last_s))
    analysis.take_period()
    assert pipeline.method_calls == [*(call.feed(b"", s) for s in (5, 5, 6)), call.take_summary(6)]


def test_the_first_byte_after_a_pause_has_its_own_time(analysis, pipeline):
    analysis.feed(CHUNK)
    analysis.feed(Chunk(b"late", 6, 7))
    assert pipeline.method_calls[1:] == [call.feed(b"l", 6), call.feed(b"ate", 7)]


def test_a_lost_signal_moves_the_time_of_the_summary(analysis, pipeline):
    analysis.feed(CHUNK)
    analysis.note_silence(9)
    analysis.take_period()
    pipeline.take_summary.assert_called_once_with(9)


@pytest.mark.parametrize(("input_failed", "calls"), [(False, []), (True, [call(2)])])
def test_only_after_a_failed_input_is_more_awaited(analysis, pipeline, input_failed, calls):
    analysis.feed(CHUNK)
    analysis.interrupt(input_failed=input_failed)
    assert pipeline.await_input.call_args_list == calls


@pytest.mark.parametrize(
    ("fed", "frames", "empty"),
    [(False, [], True), (False, [0], True), (False, [0, 1], False), (True, [0], False)],
)
def test_a_period_is_empty_with_neither_input_nor_frames(fed, frames, empty):
    assert period_of(*(service_of(frames=n) for n in frames), fed=fed).empty is empty


@pytest.mark.parametrize("step", ["feed", "interrupt", "finish", "take_summary"])
def test_a_bug_in_any_step_restarts_the_pipeline_on_the_same_service(analysis, pipeline, step):
    getattr(pipeline, step).side_effect = [KeyError(), SUMMARY]
    analysis.feed(CHUNK)
    analysis.interrupt()
    analysis.finish()
    assert analysis.take_period() == Period(SUMMARY, True, 1)
    pipeline.restart.assert_called_once_with(7)


def test_a_restart_keeps_to_the_latest_selection(analysis, pipeline):
    analysis.select(Selection(9))
    pipeline.feed.side_effect = KeyError()
    analysis.feed(CHUNK)
    assert pipeline.restart.call_args_list == [call(9), call(9)]


def test_a_repeated_bug_is_counted_in_its_own_period_and_logged_once(analysis, pipeline, caplog):
    pipeline.feed.side_effect = KeyError(3)
    for _ in range(2):
        analysis.feed(CHUNK)
    assert (analysis.take_period().restarts, analysis.take_period().restarts) == (2, 0)
    assert caplog.messages == ["the analysis restarts after KeyError(3); please report this"]


def test_an_error_meant_for_the_user_is_not_outlived(analysis, pipeline):
    pipeline.feed.side_effect = ProbeError("no decoder")
    with pytest.raises(ProbeError, match="no decoder"):
        analysis.feed(CHUNK)
    pipeline.restart.assert_not_called()
