"""A period's scores while some of its frames still wait to be measured.

A frame enters with its estimate and its tickets. In the end it has its measurement, or else its
estimate, scaled by how the service's measurements have lately compared with their own estimates.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from probe.arrays import FloatArray
from probe.quality.pooling import Pool
from probe.quality.records import FrameScore, Scores
from probe.quality.scorer import Weighing, unseen_frame
from probe.video.damage.deferral import Ticket
from probe.video.damage.jobs import Measured, NoPicture

_MOST_WAITING_FRAMES = 4096
_MEMORY_S = 120.0
_HALF_TRUSTED_FRAMES = 4.0
"""A sample with as much damage as so many whole frames counts as much as the estimate does."""


class Pictured(NamedTuple):
    """A damaged frame. The worse of two is the greater."""

    visible_share: float
    jpeg: bytes


class Entry(NamedTuple):
    estimate: FrameScore
    tickets: tuple[Ticket, ...] = ()
    """One for each of the frame's pictures that was sent to be decoded."""
    losses: int = 0
    may_freeze: bool = False
    """If the decoder makes no picture of it, a loss is to blame and not the edge of the input."""

    @property
    def is_open(self) -> bool:
        return any(ticket.is_open for ticket in self.tickets)

    def measured(self) -> FrameScore | None:
        """None unless all its pictures were."""
        results = [ticket.result for ticket in self.tickets]
        if not results or None in results:
            return None
        pts, duration_s, kind = self.estimate.pts, self.estimate.duration_s, self.estimate.type
        losses = max(self.losses, 1)
        has_no_picture = any(isinstance(each, NoPicture) for each in results)
        if (has_no_picture and self.may_freeze) or any(each.is_withheld for each in self.tickets):
            return unseen_frame(pts, duration_s, kind, losses)
        pictures = [each for each in results if isinstance(each, Measured)]
        weighing = max(pictures, key=lambda each: each.depth).measurement if pictures else None
        if isinstance(weighing, Weighing) and weighing.score.damaged_share:
            return replace(weighing.score, pts=pts, duration_s=duration_s, type=kind, losses=losses)
        return FrameScore(pts, duration_s, kind)

    def pictures(self) -> Iterator[Pictured]:
        for ticket in self.tickets:
            weighing = ticket.result.measurement if isinstance(ticket.result, Measured) else None
            if isinstance(weighing, Weighing) and weighing.jpeg:
                yield Pictured(weighing.score.visible_share, weighing.jpeg)


class Correction:
    """How one service's measured damage compares with the estimate of the same frames."""

    def __init__(self) -> None:
        self._estimated, self._measured = np.zeros((2, 5))

    def learn(self, estimate: FrameScore, measured: FrameScore) -> None:
        kept = math.exp(-estimate.duration_s / _MEMORY_S)
        self._estimated = self._estimated * kept + _damage_of(estimate)
        self._measured = self._measured * kept + _damage_of(measured)

    def applied_to(self, estimate: FrameScore) -> FrameScore:
        if not (estimate.damaged_share and self._estimated.all()):
            return estimate
        trust = self._estimated[0] / (self._estimated[0] + _HALF_TRUSTED_FRAMES)
        factors = 1 + trust * (self._measured / self._estimated - 1)
        damage = np.minimum(_damage_of(estimate) * factors, 1)
        share, wmber_loss, normalised_loss, salient, visible = damage.tolist()
        return replace(
            estimate,
            damaged_share=share,
            wmber=1 - wmber_loss,
            wmber_normalised=1 - normalised_loss,
            salient_share=salient,
            visible_share=visible,
        )


class Draft:
    """One service's period. Ask the drafts of a service for their `scores` in order."""

    def __init__(self, new_pool: Callable[[], Pool], correction: Correction) -> None:
        self._pool, self._correction = new_pool(), correction
        self._entries: deque[Entry] = deque()
        self.was_deferred = False
        """If not, the estimate is all that there is to know."""
        self._is_reduced = self._was_decoded = False
        self.has_hidden_damage = False
        """Decoding found damage that the estimate could not know of. Known after `scores`."""
        self.worst: Pictured | None = None
        """Of the frames that the worker has pictured. Known after `scores`."""

    def add(self, entry: Entry) -> None:
        self._entries.append(entry)
        self.was_deferred |= bool(entry.tickets)
        if len(self._entries) > _MOST_WAITING_FRAMES and not self._entries[0].is_open:
            self._pool_first(1)  # An interval can last a day.

    @property
    def is_open(self) -> bool:
        return any(entry.is_open for entry in reversed(self._entries))

    @property
    def effort(self) -> str:
        """The report's name for how it was measured. Known after `scores`."""
        if not self._is_reduced:
            return "full"
        return "reduced" if self._was_decoded else "estimate"

    def scores(self) -> Scores:
        """With what has been measured by now. Later measurements change nothing."""
        self._pool_first(len(self._entries))
        return self._pool.scores()

    def _pool_first(self, count: int) -> None:
        entries = [self._entries.popleft() for _ in range(count)]
        scores = [entry.measured() for entry in entries]
        for entry, measured in zip(entries, scores, strict=True):
            if measured:
                self._note(entry, measured)
        for entry, measured in zip(entries, scores, strict=True):
            if entry.tickets and not measured:
                self._is_reduced = True
                measured = self._correction.applied_to(entry.estimate)
            self._pool.add(measured or entry.estimate)

    def _note(self, entry: Entry, measured: FrameScore) -> None:
        self._was_decoded |= not all(ticket.is_bystander for ticket in entry.tickets)
        self._is_reduced |= any(ticket.is_reduced for ticket in entry.tickets)
        self.worst = max(filter(None, (self.worst, *entry.pictures())), default=None)
        if entry.losses:
            self._correction.learn(entry.estimate, measured)
        else:
            self.has_hidden_damage |= measured.damaged_share > 0


def _damage_of(frame: FrameScore) -> FloatArray:
    losses = 1 - frame.wmber, 1 - frame.wmber_normalised
    return np.array((frame.damaged_share, *losses, frame.salient_share, frame.visible_share))
