"""Follows one video stream from PES packets to the scores of a period."""

import logging
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

from probe.quality.dead_source.period import DeadPeriod
from probe.quality.draft import Correction, Draft, Entry
from probe.quality.pooling import Pool
from probe.quality.records import FrameScore, Scores, VideoFigures
from probe.quality.scorer import Scorer, Weighing, unseen_frame
from probe.quality.source import SourceMeter
from probe.settings import Settings
from probe.transport.records import Lull, Pes, Traffic
from probe.video.damage.deferral import Batch, DeferringWorker, Source, Ticket, deferred_look
from probe.video.damage.frame_damage import FrameDamage
from probe.video.damage.jobs import Look, QpSample, Worker
from probe.video.damage.policy import HiddenDamageWatch, Mode, Policy
from probe.video.frames.coded import TICKS_PER_S, CodedFrame
from probe.video.limits import MAX_PICTURE_PIXELS
from probe.video.picture import FrameMaps
from probe.video.syntax.codec import Codec
from probe.video.syntax.registry import CODECS, sniff_codec
from probe.video.time.account import INPUT_SILENCE_S, TimeAccount
from probe.video.time.pace import PAUSE_S
from probe.video.track import Track

_LONGEST_FREEZE_FRAMES = 100_000

_log = logging.getLogger(__name__)


class Period(NamedTuple):
    state: str
    scores: Scores
    absent_s: float = 0.0
    """The longest that pictures have been overdue, while a live input went on."""
    draft: Draft | None = None
    video: VideoFigures = VideoFigures()
    dead: DeadPeriod | None = None


class Monitor:
    """With `defer`, it decodes nothing. It estimates, and hands that the batches to measure."""

    def __init__(
        self,
        codec: str | None,
        settings: Settings,
        scorer: Scorer,
        new_pool: Callable[[], Pool],
        defer: Callable[[Batch], None] | None = None,
        frame_rate: float | None = None,
    ) -> None:
        self.codec = codec
        """None until it has been recognised."""
        self.on_frame: Callable[[FrameScore, FrameMaps | None], None] | None = None
        self.shown_size: tuple[int, int] | None = None
        self.is_radio = False
        """The tables say so. Then its picture may stand for ever."""
        self.account = TimeAccount()
        self._is_partial = settings.decode == "partial"
        self._policy = Policy(
            Mode.ON_LOSS if self._is_partial else Mode(settings.decode),
            vectors=scorer.saliency.reads_vectors,
            clean_pictures=settings.keep_maps,
            defers=defer is not None,
        )
        self._watch = HiddenDamageWatch(settings.audit_interval_s)
        self._scorer, self._new_pool, self._frame_rate = scorer, new_pool, frame_rate
        self._pool = new_pool()
        self._defer, self._correction = defer, Correction()
        self._draft = Draft(new_pool, self._correction) if defer else None
        self._deferring: DeferringWorker | None = None
        """That of the latest sequence."""
        self._track: Track[Weighing | Ticket] | None = None
        self._source: SourceMeter | None = None
        self._received = False
        self._last_pes_s = 0.0
        self._refusal_logged = False
        self._last: Entry | None = None
        self.has_picture = False
        """Whether any frame of this period has arrived."""

    @property
    def saliency(self) -> str:
        return self._scorer.saliency.name

    def stop_decoding(self) -> None:
        self._policy.mode = Mode.NEVER

    def push(self, pes: Pes) -> None:
        self._received = True
        self._last_pes_s = pes.moment.time_s if pes.moment else 0.0
        if self._track is None:
            self.codec = self.codec or sniff_codec(pes.data)
            if self.codec is None or self.codec not in CODECS:
                return
            self._track = self._new_track(CODECS[self.codec])
        self._score(self._track.push(pes))
        if pes.scrambled or pes.unfinished:
            self._interrupt_source()

    def flush(self, *, unfinished: bool = True) -> None:
        """Score what is still held."""
        if self._track:
            self._score(self._track.flush(unfinished=unfinished))
        self._interrupt_source()
        self._add_lost(self.account.take_owed())

    def finish(self, lull: Lull) -> None:
        """The input has ended, `lull` after the video's last packet."""
        self.flush(unfinished=False)
        self._add_lost(self.account.charge_at_end(lull))
        if not self.account.holds_picture(lull):
            self.account.close()

    def abandon(self) -> None:
        """It is dropped as it is. Let nothing wait for the rest of its GOP."""
        if self._deferring:
            self._deferring.abandon()
        self._interrupt_source()

    def change_stream(self, codec: str | None, *, has_video: bool) -> None:
        """The service's video now comes from another PID, in another codec, or not at all."""
        self.flush()
        self.codec, self._track = codec, None
        if has_video and (codec is None or codec in CODECS):
            self.account.announce_change()
        else:
            self.account.close()

    def take_period(self, traffic: Traffic, lull: Lull) -> Period:
        """The state and the scores since the last call."""
        period, draft = self._judge_period(traffic, lull), self._draft
        if draft:
            self._draft = Draft(self._new_pool, self._correction)
        if self._source:
            video, dead = self._source.take_period()
            period = period._replace(video=video, dead=dead) if period.state == "ok" else period
        return period._replace(draft=draft) if draft and draft.was_deferred else period

    def _judge_period(self, traffic: Traffic, lull: Lull) -> Period:
        scores, self._pool = self._pool.scores(), self._new_pool()
        received, self._received = self._received, False
        has_picture, self.has_picture = self.has_picture, False
        counts = scores.counts()
        absent_s = self.account.take_absent_s(lull)
        if 2 * traffic.scrambled_packets > traffic.packets:
            return Period("scrambled", counts)
        if has_picture:
            return Period("ok", scores, absent_s)
        if self._is_unsupported():
            return Period("unsupported_codec", counts)
        if self._last and not scores.frames and self.account.holds_picture(lull):
            return Period("ok", self._scores_of_standing(self._last))
        return Period(
            "no_pictures" if received or traffic.packets else "no_video", counts, absent_s
        )

    def settle(self, lull: Lull) -> None:
        """If the video has stopped or is slow, no frame will soon push out those held back."""
        account = self.account
        follows_still = account.pace.has_stills and lull.now_s - self._last_pes_s > PAUSE_S
        frame_has_ended = lull.quiet_s > PAUSE_S or follows_still
        is_away = account.is_scrambled or lull.input_silent_s > INPUT_SILENCE_S
        if self._track and (frame_has_ended or is_away or account.pace.is_slow):
            self._score(self._track.drain(ends_frame=frame_has_ended))
            self._interrupt_source()
            self._add_lost(account.take_owed())
        if self._track and self._track.oversized:
            self.account.close()
        self._add_lost(self.account.charge_in_advance(lull))

    def _scores_of_standing(self, picture: Entry) -> Scores:
        """Of a period in which that picture stayed on the screen, and no other was due."""
        pool = self._new_pool()
        pool.add(picture.measured() or picture.estimate)
        return pool.scores().without_counts()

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

    def _add_lost(self, count: int) -> None:
        """Frames after the last one, of which only the clock tells."""
        pts, period_s = self._last.estimate.pts if self._last else 0, self.account.pace.period_s
        for index in range(1, min(count, _LONGEST_FREEZE_FRAMES) + 1):
            later = pts + round(index * period_s * TICKS_PER_S)
            self._add(Entry(unseen_frame(later, period_s, None, 1)), None)

    def _new_track(self, codec: Codec) -> Track[Weighing | Ticket]:
        if self._source is None or self._source.codec is not codec:
            self._source = SourceMeter(codec, self._may_be_still, self._look)
        return Track(
            codec,
            self._policy,
            self._watch,
            partial(self._new_worker, self._source.note_qp),
            self._frame_rate,
            self.account,
            self._source.take,
        )

    def _may_be_still(self) -> bool:
        return self.is_radio or self.account.pace.has_stills or self.account.pace.is_slow

    def _interrupt_source(self) -> None:
        if self._source:
            self._source.interrupt()

    def _look(self, codec: Codec, frames: Sequence[CodedFrame]) -> Look:
        if self._policy.mode is Mode.NEVER:
            return Look()
        if self._defer:
            return deferred_look(self._defer, codec, frames)
        from probe.video.damage.look import sight_of  # It loads PyAV.

        return Look(sight_of(codec, frames))

    def _new_worker(
        self, note_qp: Callable[[QpSample], None], codec: Codec
    ) -> Worker[Weighing | Ticket]:
        if self._defer:
            source = Source(codec, self._watch.note_hidden_damage, note_qp)
            self._deferring = DeferringWorker(source, self._defer)
            return self._deferring
        # These load PyAV.
        from probe.video.damage.partial import Partial
        from probe.video.damage.twins import Twins
        from probe.video.damage.worker import InlineWorker

        method = Partial if self._is_partial else Twins
        return InlineWorker(codec, self._scorer.weigh, method, note_qp)

    def _score(self, frames: Iterable[FrameDamage[Weighing | Ticket]]) -> None:
        for damage in frames:
            if not damage.frame.lost:
                moment = damage.frame.moment
                if moment and (owed := self.account.ledger.take_owed(moment.time_s)):
                    self._add_lost(owed)
                self.has_picture = True
            elif not self.account.ledger.less_credit(1):
                continue
            if self.shown_size is None:
                self.shown_size = damage.frame.header.geometry.shown
            found = damage.measurement
            self._add(self._entry(damage), found.maps if isinstance(found, Weighing) else None)

    def _entry(self, damage: FrameDamage[Any]) -> Entry:
        if not isinstance(damage.measurement, Ticket):
            return Entry(self._scorer.score(damage))
        if damage.frozen:
            return Entry(self._scorer.score(damage._replace(measurement=None)))
        return Entry(
            self._scorer.score(damage._replace(measurement=None, estimated=True)),
            tuple(filter(None, (damage.measurement, damage.other_field))),
            damage.reach.losses,
            may_freeze=damage.reach.losses > 0 and not damage.frame.unfinished,
        )

    def _add(self, entry: Entry, maps: FrameMaps | None) -> None:
        self._last = entry
        self._pool.add(entry.estimate)
        if self._draft:
            self._draft.add(entry)
        if self.on_frame:
            self.on_frame(entry.estimate, maps)
