"""Decides when to look at a picture, so that a dead source is found and a live one costs nothing.

Frame sizes say of each second whether it is *suspect* (`activity`). While seconds are, the watch
has single pictures decoded, and `stretches` judges the time between two such *looks*.

- News in the headers is *checked*: two looks, `_CHECK_S` apart. Neither is decoded until the second
  is reached, so a short suspicion is free.
- A dead picture that *stirs*, as at a new slide, gets its next look soon.
- Without news, looks grow rarer, down to one in `_RAREST_S`.
- A look at a calm scene waits for an entry point, which is one picture to decode. If the source is
  probably dead, it is at whichever picture is due. That is sooner where GOPs are long, and does not
  keep meeting one phase of a loop. Where such looks prove too dear, it is entry points again.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from enum import Enum, auto
from typing import NamedTuple

from probe.quality.dead_source.activity import ActivityMeter, Second
from probe.quality.dead_source.period import DeadPeriod
from probe.quality.dead_source.stretches import ALIVE, Stretch, Verdicts
from probe.quality.dead_source.views import View, Views
from probe.video.damage.jobs import Look
from probe.video.frames.coded import TICKS_PER_S, CodedFrame
from probe.video.syntax.codec import Codec

_CHECK_S, _RAREST_S = 1.7, 29.3
"""Not round, as loops are."""
_STIRRED_S = 3.0
"""The least time between the looks at a still that its encoder stirs in every GOP."""
_LONGEST_CHECK_S = 6.0
"""No report waits longer for a second look."""
_MOST_PERIODS_IN_A_SECOND = 16
_SLOW_GROWTH, _FAST_GROWTH = 0.5, 4
"""The pause before the next look, in multiples of the time since the last news."""
_SLOWEST_VIDEO_PERIOD = TICKS_PER_S / 7
"""Fewer frames a second are radio with pictures."""

Looker = Callable[[Codec, View], Look]


class _News(Enum):
    WEAK = auto()
    """A calm scene gives the same. Strong news starts its check anew."""
    STRONG = auto()
    """The picture has stopped, or a dead one may have changed. Nothing disturbs its check."""


class _Chosen(NamedTuple):
    """A picture to look at, unless its second turns out to have news, which may lie before it."""

    view: View
    time_s: float


class DeadSourceWatch:
    """Follows one video stream."""

    def __init__(self, codec: Codec, look: Looker) -> None:
        self._codec, self._look = codec, look
        self._meter, self._views, self._verdicts = ActivityMeter(codec), Views(), Verdicts()
        self._stretch: Stretch | None = None
        """The latest, while the suspicion lasts."""
        self._news: _News | None = None
        """What began the latest fresh stretch."""
        self._chosen: _Chosen | None = None
        self._first_view: View | None = None
        """For the first look of a fresh stretch."""
        self._has_lapsed = False
        """The last second was not suspect. Rate control can cause one such second in a still."""
        self._was_dead = False
        self._is_frugal = False
        """A look has failed or was refused, since the suspicion began."""
        self._now_s = self._second_start_s = self._period_start_s = 0.0
        self._look_due_s = 0.0
        self._checked_s = self._looked_s = -math.inf
        self._in_period: list[Stretch] = []
        self._taken: deque[DeadPeriod] = deque(maxlen=_MOST_PERIODS_IN_A_SECOND)
        """Those that ended in the open second, where a stretch may yet turn out to begin."""

    def take(self, frame: CodedFrame, *, starts_sequence: bool, may_be_still: bool) -> None:
        """In coded order. With `may_be_still`, the service is known to send single pictures."""
        self._now_s += frame.period / TICKS_PER_S
        self._views.add(frame)
        if second := self._meter.take(frame, starts_sequence=starts_sequence):
            if may_be_still or frame.period > _SLOWEST_VIDEO_PERIOD:
                self.interrupt()
            else:
                self._note_second(second)
            self._second_start_s = self._now_s
            self._taken.clear()
        if self._stretch and not self._has_lapsed:
            self._stretch.end_s = self._now_s
            if self._chosen is None and self._now_s >= self._look_due_s:
                self._choose_view(frame, self._stretch)

    def interrupt(self) -> None:
        """The video has stopped."""
        self._end_stretch(self._now_s)

    def take_period(self) -> DeadPeriod:
        verdicts, start_s = self._verdicts, self._period_start_s
        period = DeadPeriod(start_s, self._now_s, self._in_period, verdicts, verdicts.take_runs())
        self._period_start_s = self._now_s
        self._taken.append(period)
        self._in_period = [self._stretch] if self._stretch else []
        return period

    # The headers

    def _note_second(self, second: Second) -> None:
        self._verdicts.update()
        stretch, chosen, self._chosen = self._stretch, self._chosen, None
        self._has_lapsed, had_lapsed = not second.is_suspect, self._has_lapsed
        if second.is_suspect:
            news = self._news_in(second, stretch)
            if news or stretch is None:
                stretch, chosen = self._begin_afresh(news), None
            elif second.has_stirred and stretch.verdict.is_dead:
                stretch, chosen = self._look_early(stretch), None
            has_strong_news = stretch.is_fresh and self._news is _News.STRONG
            is_doubted = has_strong_news or stretch.verdict != ALIVE
            stretch.is_probably_dead = second.is_unchanging or is_doubted
            stretch.is_awaited &= self._now_s - self._checked_s < _LONGEST_CHECK_S
            if chosen:
                self._look_at(chosen, stretch)
        elif stretch and had_lapsed:
            self._end_stretch(stretch.end_s)
        elif stretch:
            stretch.end_s = max(self._second_start_s, stretch.start_s)

    def _news_in(self, second: Second, stretch: Stretch | None) -> _News | None:
        was_dead, self._was_dead = self._was_dead, stretch is not None and stretch.verdict.is_dead
        if stretch and self._was_dead:
            return _News.STRONG if second.has_cut else None
        is_checking = stretch is not None and stretch.is_fresh and self._news is not None
        if is_checking and self._news is _News.STRONG:
            return None
        look_has_ended_run = was_dead and stretch is not None and stretch.verdict == ALIVE
        if look_has_ended_run or second.has_stopped or (is_checking and second.has_cut):
            return _News.STRONG
        is_rested = self._now_s - self._looked_s >= _RAREST_S
        return _News.WEAK if second.has_cut or (stretch is None and is_rested) else None

    # The stretches

    def _look_early(self, before: Stretch) -> Stretch:
        """If the picture has changed, it was in the last second. The time before stays dead."""
        start_s = max(self._second_start_s, before.start_s)
        self._end_stretch(start_s)
        self._look_due_s = min(self._look_due_s, max(self._now_s, self._looked_s + _STIRRED_S))
        return self._begin(replace(before, start_s=start_s, end_s=self._now_s, has_ended=False))

    def _begin_afresh(self, news: _News | None) -> Stretch:
        before = self._stretch
        start_s = max(self._second_start_s, before.start_s if before else 0)
        self._end_stretch(start_s)
        self._news, self._is_frugal = news, self._is_frugal and before is not None
        if news:
            self._checked_s = self._look_due_s = self._now_s
        return self._begin(Stretch(start_s, self._now_s, is_fresh=True, is_awaited=bool(news)))

    def _begin(self, stretch: Stretch) -> Stretch:
        unsettled = self._verdicts.unsettled
        self._in_period = [s for s in self._in_period if s.verdict != ALIVE or s in unsettled]
        self._in_period.append(stretch)
        for period in self._taken:
            period.stretches.append(stretch)
        unsettled.append(stretch)
        self._stretch = stretch
        return stretch

    def _end_stretch(self, end_s: float) -> None:
        if stretch := self._stretch:
            stretch.end_s, stretch.has_ended = min(stretch.end_s, end_s), True
            self._stretch = self._first_view = self._chosen = None

    # The looks

    def _choose_view(self, frame: CodedFrame, stretch: Stretch) -> None:
        last = stretch.first
        if last and last.is_open:
            return
        self._is_frugal |= last is not None and last.sight is None
        entry_only = self._is_frugal or not stretch.is_probably_dead
        if view := self._views.of(frame, entry_only=entry_only):
            self._chosen = _Chosen(view, self._now_s)

    def _look_at(self, chosen: _Chosen, stretch: Stretch) -> None:
        if stretch.first is None and self._first_view is None:
            self._first_view, self._look_due_s = chosen.view, chosen.time_s + _CHECK_S
            return
        if self._first_view:
            stretch.first = self._look(self._codec, self._first_view)
        stretch.second = self._look(self._codec, chosen.view)
        self._end_stretch(chosen.time_s)
        self._begin(
            Stretch(chosen.time_s, self._now_s, False, stretch.is_probably_dead, stretch.second)
        )
        self._verdicts.update()
        age_s = chosen.time_s - min(self._checked_s, stretch.verdict.since_s)
        is_doubted = stretch.is_probably_dead or stretch.verdict.is_dead
        pause_s = age_s * (_SLOW_GROWTH if is_doubted else _FAST_GROWTH)
        self._looked_s = chosen.time_s
        self._look_due_s = chosen.time_s + min(max(pause_s, _CHECK_S), _RAREST_S)
