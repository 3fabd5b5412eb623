"""The bank of 105 Gabor filters in space and time, and the low-pass filter at its centre.

Only the middle of 33 frames is wanted. So time is filtered first, by a weighted sum of the frames
that all filters of one elevation share, and each filter then costs one inverse FFT.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import groupby

import numpy as np
import scipy

from probe.arrays import FloatArray
from probe.lab.compare.windows import ComplexArray, correlated, inside

REACH = 16
"""How far the widest filter looks, in frames and in pixels."""

_AZIMUTHS_BY_ELEVATION_DEG = {0: range(0, 180, 20), 30: range(0, 360, 22), 60: range(0, 360, 40)}
# A Gabor filter passes a little of the mean brightness, and this share of it is taken off.
_LEAK = 0.001


@dataclass(frozen=True, slots=True)
class Envelope:
    """A Gaussian that is cut at `reach` samples each way, and not rescaled."""

    deviation: float
    reach: int

    def kernel(self, frequency: float = 0.0, *, derivative: bool = False) -> ComplexArray:
        """One axis of a filter, from `-reach` to `reach`. The frequency is in radians a sample."""
        taps = np.arange(-self.reach, self.reach + 1)
        wave = np.exp(1j * frequency * taps - 0.5 * (taps / self.deviation) ** 2)
        factor = 1j * frequency - taps / self.deviation**2 if derivative else 1
        return np.asarray(factor * wave / (self.deviation * math.sqrt(math.tau)), np.complex64)


@dataclass(frozen=True, slots=True)
class Gabor:
    envelope: Envelope
    """It is the same for the 35 filters of a scale."""
    frequency: tuple[float, float, float]


def _scale(number: int, reach: int) -> tuple[Gabor, ...]:
    """Filters on half a sphere of frequencies. Each scale is half an octave below the last."""
    radius = 0.7 * math.pi / 2 ** (number / 2)
    envelope = Envelope((3 + 2 * math.sqrt(2)) / radius, reach)
    filters = []
    for elevation, azimuths in _AZIMUTHS_BY_ELEVATION_DEG.items():
        spatial, temporal = _polar(radius, elevation)
        filters += [Gabor(envelope, (*_polar(spatial, azimuth), temporal)) for azimuth in azimuths]
    return tuple(filters)


def _polar(length: float, angle_deg: float) -> tuple[float, float]:
    return length * math.cos(math.radians(angle_deg)), length * math.sin(math.radians(angle_deg))


SCALES = (_scale(0, 8), _scale(1, 11), _scale(2, REACH))
_COARSEST = SCALES[-1][0]
# In frequency, its deviation reaches as far as that of the coarsest scale leaves free.
_LOW_PASS = Envelope(1 / (math.hypot(*_COARSEST.frequency) - 1 / _COARSEST.envelope.deviation), 3)


class _Spectra:
    """A video filtered along time, ready for the spatial filters of one elevation."""

    def __init__(self, video: FloatArray, envelope: Envelope, frequency: float) -> None:
        self._video, self._envelope, self._frequency = video, envelope, frequency

    @cached_property
    def plain(self) -> ComplexArray:
        return self._spectrum(self._envelope.kernel(self._frequency))

    @cached_property
    def derivative(self) -> ComplexArray:
        return self._spectrum(self._envelope.kernel(self._frequency, derivative=True))

    def _spectrum(self, kernel: ComplexArray) -> ComplexArray:
        frame = _along_time(self._video, kernel.real) + 1j * _along_time(self._video, kernel.imag)
        return np.asarray(scipy.fft.fft2(frame, [scipy.fft.next_fast_len(n) for n in frame.shape]))


class Response:
    """One filter's output at the middle frame."""

    def __init__(self, gabor: Gabor, spectra: _Spectra, leak: FloatArray) -> None:
        self.gabor, self._spectra = gabor, spectra
        self._height, self._width = (side + 2 * gabor.envelope.reach for side in leak.shape)
        self.values = self._filtered(spectra.plain)
        """It lacks `gabor.envelope.reach` pixels at each edge."""
        self.values.real -= leak

    def derivatives(self) -> list[ComplexArray]:
        """Down, across and in time, each shaped as `values`."""
        spatial = [self._filtered(self._spectra.plain, axis) for axis in range(2)]
        return [*spatial, self._filtered(self._spectra.derivative)]

    def _filtered(self, spectrum: ComplexArray, derivative_axis: int | None = None) -> ComplexArray:
        envelope = self.gabor.envelope
        down, across = (
            _transfer(envelope, self.gabor.frequency[axis], length, axis == derivative_axis)
            for axis, length in enumerate(spectrum.shape)
        )
        product = spectrum * across
        product *= down[:, None]
        # The FFT wraps round, which spoils just the outputs at which the kernel does not fit.
        whole: ComplexArray = scipy.fft.ifft2(product, overwrite_x=True)
        return whole[2 * envelope.reach : self._height, 2 * envelope.reach : self._width]


def responses(video: FloatArray) -> Iterator[Response]:
    """Of every filter in turn, for 33 frames shaped [time, rows, columns]."""
    for scale in SCALES:
        envelope = scale[0].envelope
        leak = np.ascontiguousarray(_LEAK * _smoothed(video, envelope))
        for frequency, ring in groupby(scale, key=lambda gabor: gabor.frequency[2]):
            spectra = _Spectra(video, envelope, frequency)
            for gabor in ring:
                yield Response(gabor, spectra, leak)


def low_pass(video: FloatArray, margin: int) -> FloatArray:
    """The DC filter's output at the middle frame, less `margin` pixels all round."""
    return np.ascontiguousarray(inside(_smoothed(video, _LOW_PASS), margin - _LOW_PASS.reach))


def _smoothed(video: FloatArray, envelope: Envelope) -> FloatArray:
    kernel = envelope.kernel().real.copy()
    return correlated(_along_time(video, kernel), kernel, kernel)


def _along_time(video: FloatArray, kernel: FloatArray) -> FloatArray:
    """Convolution, so the kernel is reversed."""
    reach = len(kernel) // 2
    return np.tensordot(kernel[::-1].copy(), video[REACH - reach : REACH + reach + 1], 1)


@lru_cache(maxsize=512)
def _transfer(envelope: Envelope, frequency: float, length: int, derivative: bool) -> ComplexArray:
    return np.asarray(scipy.fft.fft(envelope.kernel(frequency, derivative=derivative), length))
