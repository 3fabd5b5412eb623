"""How many datagrams an RTP source sent during a long gap. No I/O, no clock.

Sequence numbers wrap in a minute or two of television, and a sender that restarts takes a random
one. So a far jump is believed only if it suits the source's pace over the time that has passed.
"""

from typing import NamedTuple

from probe.sources.rtp import SEQUENCE_WRAP

_TIMESTAMP_WRAP = 1 << 32
_SPAN_S = 10.0
_RATE_SWING = 3.0
"""A variable rate may differ from the recent one by this factor."""


class Position(NamedTuple):
    """One datagram on three scales."""

    number: int
    """Its sequence number, never wrapped."""
    timestamp: int
    arrival_s: float


class Pace:
    """Measured over the last `_SPAN_S` to twice that."""

    def __init__(self, first: Position) -> None:
        self._older = self._newer = first

    def note(self, latest: Position) -> None:
        if latest.arrival_s - self._newer.arrival_s > _SPAN_S:
            self._older, self._newer = self._newer, latest

    def steps(self, last: Position, after: Position) -> int | None:
        """From the last datagram before a gap to the first after it, if the pace explains that."""
        start, wrapped = self._older, (after.number - last.number) % SEQUENCE_WRAP
        count, span_s = last.number - start.number, last.arrival_s - start.arrival_s
        by_arrival = count * (after.arrival_s - last.arrival_s) / span_s if span_s > 0 else 0.0
        # The sender's own clock is the better measure, where it sets one.
        span_ticks = (last.timestamp - start.timestamp) % _TIMESTAMP_WRAP
        gap_ticks = (after.timestamp - last.timestamp) % _TIMESTAMP_WRAP
        expected = count * gap_ticks / span_ticks if span_ticks else by_arrival
        wraps = max(round((expected - wrapped) / SEQUENCE_WRAP), 0)
        steps = wrapped + wraps * SEQUENCE_WRAP
        # With enough wraps any timestamp would fit, so real time must have passed for them.
        is_explained = _are_near(steps, expected) and (not wraps or _are_near(steps, by_arrival))
        return steps if is_explained else None


def _are_near(steps: int, expected: float) -> bool:
    return expected / _RATE_SWING < steps < expected * _RATE_SWING
