"""A live service whose video stops while its multiplex goes on."""

import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from probe.pipeline import Pipeline
from probe.settings import Settings
from tests.support.rig import NULL_PACKET, without_video
from tools.daemon.channel import FRAME_RATE, Channel

PCR_STEP = 1
"""A frame has the time of the PCR before it, and the channel sends one with every second frame."""


class Live:
    """Feeds a channel frame by frame, each at its time. An entry point comes every second."""

    def __init__(self):
        self.frames = []
        self.pipeline = Pipeline(
            Settings(faces=False), lambda _, score, __: self.frames.append(score)
        )
        self._channel = Channel()
        self._periods = 0

    def play(self, seconds):
        return self._feed(seconds, lambda: self._channel.frames(1))

    def stall(self, seconds):
        """The video of this time is lost, so its timestamps jump."""
        return self._feed(seconds, lambda: without_video(self._channel.frames(1)))

    def pause(self, seconds):
        """The video goes on afterwards from where it stopped."""
        return self._feed(seconds, lambda: NULL_PACKET * 7)

    def fall_silent(self, seconds):
        return self._feed(seconds, lambda: b"")

    def summary(self):
        (service,) = self.pipeline.take_summary(self._periods / FRAME_RATE).services
        return service

    def scores(self):
        return self.summary().scores

    def last_scores(self):
        self.pipeline.finish()
        return self.scores()

    def _feed(self, seconds, next_bytes):
        for _ in range(round(seconds * FRAME_RATE)):
            self._periods += 1
            self.pipeline.feed(next_bytes(), self._periods / FRAME_RATE)
        return self


@pytest.mark.parametrize("stop", [Live.stall, Live.pause])
@pytest.mark.parametrize("seconds", [2.2, 3, 8])
def test_a_stall_counts_as_frozen_frames_before_it_ends(stop, seconds):
    service = stop(Live().play(2), seconds).summary()
    scores, frozen = service.scores, round(seconds * FRAME_RATE)
    assert (service.state, scores.damaged_frames) == ("ok", scores.lost_frames)
    assert scores.lost_frames == pytest.approx(frozen, abs=PCR_STEP)
    assert scores.frames == pytest.approx(2 * FRAME_RATE + frozen, abs=PCR_STEP)
    assert scores.wmber == pytest.approx(1 - scores.lost_frames / scores.frames)


def test_a_silence_of_all_input_for_under_two_seconds_is_not_yet_a_stall():
    scores = Live().play(2).fall_silent(1.8).scores()
    assert (scores.lost_frames, scores.wmber) == (0, 1)


def test_video_that_comes_late_but_whole_is_flawless():
    live = Live().play(2).pause(1.2)
    first, second = live.scores(), live.play(2).last_scores()
    assert (first.frames + second.frames, second.wmber) == (4 * FRAME_RATE, 1)


def test_a_stall_across_a_summary_is_shared_between_the_periods():
    live = Live().play(2)
    first, second = live.stall(3).scores(), live.stall(1).play(2).last_scores()
    assert first.lost_frames == pytest.approx(3 * FRAME_RATE, abs=PCR_STEP)
    assert second.lost_frames == pytest.approx(1 * FRAME_RATE, abs=PCR_STEP)
    assert first.frames + second.frames == 8 * FRAME_RATE


@settings(max_examples=20)
@given(seconds=st.integers(1, 6), data=st.data())
def test_a_stall_costs_its_length_once_wherever_a_summary_falls(seconds, data):
    before_s = data.draw(st.integers(0, seconds * FRAME_RATE)) / FRAME_RATE
    live = Live().play(2)
    first = live.stall(before_s).scores()
    second = live.stall(seconds - before_s).play(2).last_scores()
    assert first.lost_frames + second.lost_frames == pytest.approx(
        seconds * FRAME_RATE, abs=PCR_STEP
    )
    assert first.frames + second.frames == (2 + seconds + 2) * FRAME_RATE


def test_a_stall_that_outlasts_a_period_is_not_charged_to_the_one_in_which_it_ends():
    live = Live().play(2)
    for _ in range(2):
        live.stall(3).summary()
    scores = live.stall(1).play(2).last_scores()
    assert scores.lost_frames == pytest.approx(1 * FRAME_RATE, abs=PCR_STEP)


def test_the_period_after_a_stall_is_flawless():
    live = Live().play(2)
    live.stall(3).scores()
    live.play(2).scores()
    scores = live.play(2).scores()
    assert (scores.frames, scores.damaged_frames, scores.wmber) == (2 * FRAME_RATE, 0, 1)


def test_each_stall_is_noticed():
    live = Live()
    first, second = live.play(2).stall(3).scores(), live.play(2).stall(4).scores()
    assert first.lost_frames == pytest.approx(3 * FRAME_RATE, abs=PCR_STEP)
    assert second.lost_frames == pytest.approx(4 * FRAME_RATE, abs=PCR_STEP)


def test_a_listener_gets_the_frozen_frames_a_period_apart():
    live = Live().play(2).stall(3)
    lost = live.summary().lost_frames
    last_shown, *frozen = frames = live.frames[-lost - 1 :]
    assert not last_shown.lost
    assert {(frame.lost, frame.wmber) for frame in frozen} == {(True, 0)}
    steps = {later.pts - earlier.pts for earlier, later in itertools.pairwise(frames)}
    assert steps == {90_000 // FRAME_RATE}


def test_the_silence_after_an_interruption_is_no_stall():
    live = Live().play(2)
    live.pipeline.interrupt()
    scores = live.fall_silent(3).scores()
    assert (scores.frames, scores.lost_frames) == (2 * FRAME_RATE, 0)


def test_a_service_that_never_had_video_does_not_freeze():
    service = Live().stall(5).summary()
    assert (service.state, service.scores.frames) == ("no_video", 0)
