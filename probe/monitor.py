"""Follows one video stream from PES packets to the scores of a period."""

import logging
from collections.abc import Callable, Iterable

from probe.quality.pooling import Pool
from probe.quality.records import FrameScore, Scores
from probe.quality.scorer import Scorer, Weighing, unseen_frame
from probe.settings import Effort, Settings
from probe.transport.records import Pes, Traffic
from probe.video.damage.display_queue import FrameDamage
from probe.video.damage.jobs import Worker
from probe.video.damage.policy import HiddenDamageWatch, Mode, Policy
from probe.video.frames.coded import TICKS_PER_S
from probe.video.limits import MAX_PICTURE_PIXELS
from probe.video.picture import FrameMaps
from probe.video.syntax.codec import Codec
from probe.video.syntax.registry import CODECS, sniff_codec
from probe.video.track import Track

_STALL_S = 2.0
_STALL_FRAMES = 3
_LONGEST_FREEZE_FRAMES = 100_000

_log = logging.getLogger(__name__)


class Monitor:
    def __init__(
        self,
        codec: str | None,
        settings: Settings,
        scorer: Scorer,
        new_pool: Callable[[], Pool],
        affordable: Callable[[], bool],
        frame_rate: float | None = None,
    ) -> None:
        self.codec = codec
        """None until it has been recognised."""
        self.on_frame: Callable[[FrameScore, FrameMaps | None], None] | None = None
        self.shown_size: tuple[int, int] | None = None
        self._mode = Mode(settings.decode)
        self._policy = Policy(
            self._mode,
            vectors=scorer.saliency.reads_vectors,
            clean_pictures=settings.keep_maps,
            affordable=affordable,
        )
        self._watch = HiddenDamageWatch(settings.audit_interval_s)
        self._scorer, self._new_pool, self._frame_rate = scorer, new_pool, frame_rate
        self._pool = new_pool()
        self._track: Track[Weighing] | None = None
        self._received = False
        self._refusal_logged = False
        self._last: FrameScore | None = None
        self._heard_s: float | None = None
        self._frozen_since_s: float | None = None

    @property
    def saliency(self) -> str:
        return self._scorer.saliency.name

    def set_effort(self, effort: Effort) -> None:
        reduced = Mode.ON_LOSS if self._mode is Mode.ALWAYS else self._mode
        self._policy.mode = (self._mode, reduced, Mode.NEVER)[effort]
        self._policy.references_only = effort is Effort.REDUCED
        self._scorer.saliency.frugal = effort is not Effort.FULL

    def push(self, pes: Pes, now_s: float | None) -> None:
        if now_s is not None:
            self._count_freeze(now_s)
        self._received, self._heard_s, self._frozen_since_s = True, now_s, None
        if self._track is None:
            self.codec = self.codec or sniff_codec(pes.data)
            if self.codec is None or self.codec not in CODECS:
                return
            self._track = Track(
                CODECS[self.codec], self._policy, self._watch, self._new_worker, self._frame_rate
            )
        self._score(self._track.push(pes))

    def flush(self, *, unfinished: bool = True) -> None:
        """Score what is still held. The silence that follows is not charged to the picture."""
        if self._track:
            self._score(self._track.flush(unfinished=unfinished))
        self._heard_s = self._frozen_since_s = None

    def change_stream(self, codec: str | None) -> None:
        """The service's video now comes from another PID or in another codec."""
        self.flush()
        self.codec, self._track = codec, None

    def take_period(self, traffic: Traffic, now_s: float | None) -> tuple[str, Scores]:
        """The state and the scores since the last call."""
        if now_s is not None:
            self._notice_stall(now_s)
            if self._received:
                self._count_freeze(now_s)
            elif self._frozen_since_s is not None:
                self._frozen_since_s = now_s
        scores, self._pool = self._pool.scores(), self._new_pool()
        received, self._received = self._received, False
        if 2 * traffic.scrambled_packets > traffic.packets:
            return "scrambled", Scores()
        if scores.frames:
            return "ok", scores
        if self._is_unsupported():
            return "unsupported_codec", Scores()
        return "no_pictures" if received or traffic.packets else "no_video", Scores()

    def _is_unsupported(self) -> bool:
        size = self._track.oversized if self._track else None
        if size and not self._refusal_logged:
            self._refusal_logged = True
            _log.warning(
                "pictures of %dx%d are beyond the limit of %d pixels, and are not scored",
                *size.shown,
                MAX_PICTURE_PIXELS,
            )
        return size is not None or (self.codec is not None and self.codec not in CODECS)

    def _notice_stall(self, now_s: float) -> None:
        """Timestamps show an outage only once it is over; a report cannot wait for that."""
        heard_s, last = self._heard_s, self._last
        if heard_s is None or last is None:
            return
        if now_s - heard_s > max(_STALL_S, _STALL_FRAMES * last.duration_s):
            self.flush()
            self._frozen_since_s = heard_s

    def _count_freeze(self, now_s: float) -> None:
        if self._frozen_since_s is None or self._last is None:
            return
        pts, duration_s = self._last.pts, self._last.duration_s
        count = min(round((now_s - self._frozen_since_s) / duration_s), _LONGEST_FREEZE_FRAMES)
        for index in range(1, count + 1):
            later = pts + round(index * duration_s * TICKS_PER_S)
            self._add(unseen_frame(later, duration_s, None, 1), None)
        self._frozen_since_s = now_s

    def _new_worker(self, codec: Codec) -> Worker[Weighing]:
        from probe.video.damage.worker import InlineWorker  # this loads PyAV

        return InlineWorker(codec, self._scorer.weigh)

    def _score(self, frames: Iterable[FrameDamage[Weighing]]) -> None:
        for damage in frames:
            if self.shown_size is None:
                self.shown_size = damage.frame.header.geometry.shown
            maps = damage.measurement.maps if damage.measurement else None
            self._add(self._scorer.score(damage), maps)

    def _add(self, score: FrameScore, maps: FrameMaps | None) -> None:
        self._last = score
        self._pool.add(score)
        if self.on_frame:
            self.on_frame(score, maps)
