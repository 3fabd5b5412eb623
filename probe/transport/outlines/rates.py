"""The frame rate and the bit rate of scrambled video, from the spans of a period."""

from typing import NamedTuple

from probe.transport.outlines.cadence import Span

_FRAME_RATES = (25.0, 50.0, 30.0, 60.0, 24.0)
"""The most usual first. Arrival is too uneven to tell 29.97 from 30."""
_SWING_S = 0.15
"""By so much the encoder's buffer may stretch or shorten the time that pictures take to come."""
_LEAST_TOLERANCE = 0.02
_LEAST_S = 2.0


class Rates(NamedTuple):
    fps: float | None = None
    kbps: float | None = None


class RateMeter:
    """It fits a line to the count of pictures over time, in memory that does not grow."""

    def __init__(self) -> None:
        self._total = Span()
        self._spans = 0
        self._times = self._counts = self._times_squared = self._products = 0.0

    def add(self, span: Span) -> None:
        total = self._total
        total.pictures += span.pictures
        total.size += span.size
        total.seconds += span.seconds
        self._spans += 1
        self._times += total.seconds
        self._counts += total.pictures
        self._times_squared += total.seconds**2
        self._products += total.seconds * total.pictures

    def rates(self) -> Rates:
        """At a rate that television does not use, PES packets are unlikely to be frames."""
        seconds = self._total.seconds
        spread = self._spans * self._times_squared - self._times**2
        if seconds < _LEAST_S or spread <= 0:
            return Rates()
        slope = (self._spans * self._products - self._times * self._counts) / spread
        tolerance = max(_SWING_S / seconds, _LEAST_TOLERANCE)
        fps = next((each for each in _FRAME_RATES if abs(slope / each - 1) <= tolerance), None)
        return Rates(fps, 8 * self._total.size / seconds / 1000)
