"""Follows what the encoder was given and what it made of it, apart from any loss on the way."""

from collections.abc import Callable

from probe.quality.dead_source.period import DeadPeriod
from probe.quality.dead_source.watch import DeadSourceWatch, Looker
from probe.quality.figures import VideoTally
from probe.quality.records import VideoFigures
from probe.video.frames.coded import CodedFrame
from probe.video.syntax.codec import Codec


class SourceMeter:
    """Serves one service for as long as its codec stays."""

    def __init__(self, codec: Codec, may_be_still: Callable[[], bool], look: Looker) -> None:
        """`may_be_still` says whether the service is now known to send single pictures."""
        self.codec, self._may_be_still = codec, may_be_still
        self._tally, self._watch = VideoTally(codec), DeadSourceWatch(codec, look)
        self.note_qp = self._tally.offsets.learn
        self.interrupt = self._watch.interrupt

    def take(self, frame: CodedFrame, starts_sequence: bool) -> None:
        """In coded order."""
        may_be_still = self._may_be_still()
        self._tally.take(frame, starts_sequence=starts_sequence, may_be_still=may_be_still)
        self._watch.take(frame, starts_sequence=starts_sequence, may_be_still=may_be_still)

    def take_period(self) -> tuple[VideoFigures, DeadPeriod]:
        return self._tally.take_figures(), self._watch.take_period()
