"""How fast outlines come by the multiplex's clock, and so how many pictures an absence took.

The clock moves in steps, and a *span* is what comes between two. A multiplexer sends either at the
pace of the pictures or at an even rate of bytes, so a span takes as long as the slower of the two
says. Time beyond that, and beyond what intact spans lately took, held pictures that did not come.
"""

import math
from collections import deque
from dataclasses import dataclass

_ASSUMED_PERIOD_S = 0.04
_SHORTEST_PERIOD_S = 1 / 300
_MEMORY = 1 - 1 / 256
"""What each span leaves of the weight of those before."""
_LEAST_KNOWN_S = 0.5
_RECENT_SPANS, _FEWEST_SPANS = 128, 8
_STEADY_LIMIT_S, _SPACINGS_TO_WAIT = 1.0, 3
"""As for clear video, in `probe.video.time.pace`."""


@dataclass(slots=True)
class Span:
    pictures: float = 0.0
    size: float = 0.0
    """In bytes."""
    seconds: float = 0.0
    jumped_s: float = 0.0
    """The part of `seconds` for which the whole multiplex was away."""
    has_loss: bool = False


class Cadence:
    def __init__(self) -> None:
        self._past = Span()
        """The sums of the spans that held no absence, the older ones weighing less."""
        self._lengths_s: deque[float] = deque(maxlen=_RECENT_SPANS)
        self._excesses_s: deque[float] = deque(maxlen=_RECENT_SPANS)
        """Both of spans without a loss."""

    @property
    def period_s(self) -> float:
        """The time from one picture to the next."""
        if self._past.seconds < _LEAST_KNOWN_S:
            return _ASSUMED_PERIOD_S
        return max(self._past.seconds / max(self._past.pictures, 1), _SHORTEST_PERIOD_S)

    @property
    def limit_s(self) -> float:
        """A longer silence is an absence, though no counter shows it. Infinite until known."""
        if len(self._lengths_s) < _FEWEST_SPANS:
            return math.inf
        return max(_STEADY_LIMIT_S, _SPACINGS_TO_WAIT * max(self._lengths_s))

    def absent_s(self, span: Span) -> float:
        """For how much of a span pictures were due and did not come."""
        excess_s = self._excess_s(span)
        if not span.has_loss:
            allowed_s = self.limit_s
        elif len(self._excesses_s) < _FEWEST_SPANS:
            allowed_s = _STEADY_LIMIT_S
        else:
            allowed_s = max(*self._excesses_s, 0) + self.period_s / 2
        away_s = span.jumped_s - span.pictures * self.period_s
        return max(excess_s if excess_s > allowed_s else 0.0, away_s)

    def learn(self, span: Span, *, held_absence: bool) -> None:
        if not span.has_loss:
            self._lengths_s.append(span.seconds)  # a pause that recurs is the video's own
        if held_absence:
            return
        past = self._past
        if not span.has_loss and past.seconds >= _LEAST_KNOWN_S:
            self._excesses_s.append(self._excess_s(span))
        past.pictures = past.pictures * _MEMORY + span.pictures
        past.size = past.size * _MEMORY + span.size
        past.seconds = past.seconds * _MEMORY + span.seconds

    def _excess_s(self, span: Span) -> float:
        past = self._past
        mean_size = max(past.size / past.pictures if past.pictures else span.size, 1)
        return span.seconds - self.period_s * max(span.pictures, span.size / mean_size)
