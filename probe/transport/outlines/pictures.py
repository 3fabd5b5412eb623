"""From outlines to the pictures that were sent. One PES packet is taken for one picture.

A hole can take the start of a picture, whose rest then joins the outline before. Stuffing just
before the hole shows that. The counter gives a hole's length only modulo 16, so the pictures that
a long one took are told by the time that passed.
"""

from collections.abc import Iterator
from typing import NamedTuple

from probe.transport.outlines.cadence import Cadence, Span
from probe.transport.outlines.rates import RateMeter, Rates
from probe.transport.packets import PAYLOAD_BYTES
from probe.transport.records import Moment, Outline

_MOST_HELD = 32
"""Pictures that wait for the clock to move."""
_LONGEST_ABSENCE_PICTURES = 100_000
_CREDIT_LASTS_S = 3.0
"""The clock takes in a stall only once the input has flowed again for a while."""


class Picture(NamedTuple):
    size: int | None
    """In bytes. None if nothing of it came."""
    is_flagged: bool = False
    is_lost: bool = False
    """Its start did not come, and no decoder can use the rest."""
    holes: tuple[tuple[float, float], ...] = ()
    """Where each begins and ends, as shares of `size`."""


_ABSENT = Picture(None, is_lost=True)


class PictureFinder:
    """Give it the outlines of one PID. Pictures come out in coded order, once the clock moves."""

    def __init__(self) -> None:
        self.has_stills = False
        """The PMT says so, and then no picture is ever due."""
        self._cadence, self._rates = Cadence(), RateMeter()
        self._held: list[Picture] = []
        self._span = Span()
        self._span_began: Moment | None = None
        self._after_hole: int | None = None
        """The place in `_held` for pictures that the span's last hole proves to have taken."""
        self._charged_s = 0.0
        """How much of an absence that still lasts has been given out."""
        self._credit_s = self._credit_until_s = 0.0
        """The same for one that is over, until the clock shows it."""

    @property
    def period_s(self) -> float:
        """The time from one picture to the next."""
        return self._cadence.period_s

    def push(self, outline: Outline, moment: Moment) -> list[Picture]:
        """`moment` is when its first packet came."""
        done = []
        if self._span_began is None:
            self._span_began = moment
        elif moment.ticked_s > self._span_began.ticked_s:
            done, self._span_began = self._end_span(self._span_began, moment), moment
        elif len(self._held) >= _MOST_HELD:
            done = self.release()
        for picture in _split(outline):
            self._held.append(picture)
            self._span.pictures += 1
            if picture.holes or picture.is_lost:
                self._after_hole = len(self._held)
        self._span.size += outline.size
        self._span.has_loss |= bool(outline.holes)
        return done

    def release(self) -> list[Picture]:
        """The pictures that are held, without a wait for the clock."""
        held, self._held, self._after_hole = self._held, [], None
        return held

    def overdue(self, away_s: float) -> list[Picture]:
        """The video has been away for so long. Gives what is held, and what has become due."""
        if self.has_stills or self._span_began is None or away_s <= self._cadence.limit_s:
            return self.release()
        due = self._absent(away_s - self._charged_s)
        self._charged_s += len(due) * self.period_s
        return self.release() + due

    def take_rates(self) -> Rates:
        """Since the last call."""
        meter, self._rates = self._rates, RateMeter()
        return meter.rates()

    def _end_span(self, began: Moment, ended: Moment) -> list[Picture]:
        span, self._span = self._span, Span()
        span.seconds = ended.ticked_s - began.ticked_s
        span.jumped_s = ended.jumped_s - began.jumped_s
        absent_s = 0.0 if self.has_stills else self._cadence.absent_s(span)
        absent = self._absent(self._less_credit(absent_s, began.ticked_s))
        self._cadence.learn(span, held_absence=absent_s > 0)
        if not absent_s:
            self._rates.add(span)
        place = len(self._held) if self._after_hole is None else self._after_hole
        self._held[place:place] = absent
        return self.release()

    def _less_credit(self, absent_s: float, began_s: float) -> float:
        """No part of an absence counts twice."""
        if self._charged_s:
            self._credit_s, self._credit_until_s = self._charged_s, began_s + _CREDIT_LASTS_S
            self._charged_s = 0.0
        paid_s = min(self._credit_s, absent_s) if began_s < self._credit_until_s else 0.0
        self._credit_s -= paid_s
        return absent_s - paid_s

    def _absent(self, seconds: float) -> list[Picture]:
        return [_ABSENT] * min(round(seconds / self.period_s), _LONGEST_ABSENCE_PICTURES)


def _split(outline: Outline) -> Iterator[Picture]:
    """The outline's own picture, and one for each hole that took a start."""
    starts = [hole for hole in outline.holes if hole.took_start]
    ends = [*(hole.offset for hole in starts), outline.size]
    if size := ends[0]:
        holes = tuple(
            (hole.offset / size, min((hole.offset + hole.packets * PAYLOAD_BYTES) / size, 1))
            for hole in outline.holes
            if hole.offset < size
        )
        yield Picture(size, outline.is_flagged, holes=holes)
    for hole, end in zip(starts, ends[1:], strict=True):
        size = end - hole.offset
        yield Picture(size, is_lost=True) if size > hole.packets * PAYLOAD_BYTES else _ABSENT
