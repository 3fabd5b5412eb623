"""Optical flow from the phases of the Gabor responses: Fleet and Jepson, 1990.

Each response whose phase is stable tells the speed along one direction. At every pixel and scale
an affine motion is fitted to those of the 5 by 5 pixels around it, and the best fit wins.
"""

from dataclasses import dataclass

import numpy as np

from probe.arrays import FloatArray, IntArray
from probe.lab.compare.movie.gabor import Envelope, Response
from probe.lab.compare.movie.least_squares import solve
from probe.lab.compare.windows import correlated, inside

NEIGHBOURHOOD_REACH = 2

_LEAST_SHARE_OF_PEAK = 0.05
_FREQUENCY_TOLERANCE = 1.25
"""In deviations of the filter's passband."""
_LEAST_SPEED = 1e-6
_WORST_RESIDUAL = 0.5
_OFFSETS = np.arange(-NEIGHBOURHOOD_REACH, NEIGHBOURHOOD_REACH + 1, dtype=np.float64)
# The six unknowns: each part of the velocity, and how it changes down and across. A row has the
# part's axis, and the powers of the offsets down and across that the unknown is multiplied by.
_UNKNOWNS = [(axis, *powers) for axis in (0, 1) for powers in ((0, 0), (1, 0), (0, 1))]
_PIXELS_AT_ONCE = 8192


@dataclass(frozen=True, slots=True)
class _Measurements:
    """What one filter tells of the motion, at the pixels where it tells anything."""

    pixels: IntArray
    amplitudes: FloatArray
    phase_gradients: FloatArray
    """Shaped [3, pixels]."""


class FlowEstimator:
    """Takes the responses of one frame, and reads them from `margin` pixels inside the picture."""

    def __init__(self, margin: int) -> None:
        self._margin = margin
        self._shape = (0, 0)
        self._peak = 0.0
        self._by_scale: dict[Envelope, list[_Measurements]] = {}

    def add(self, response: Response, amplitude: FloatArray) -> None:
        """`amplitude` is that of `response.values`."""
        envelope = response.gabor.envelope
        trim = self._margin - envelope.reach
        self._peak = max(self._peak, float(amplitude.max()))
        amplitude = inside(amplitude, trim)
        self._shape = amplitude.shape[0], amplitude.shape[1]
        # The peak can only rise, so what is too weak now need not be kept.
        strong = amplitude > _LEAST_SHARE_OF_PEAK * self._peak
        if not strong.any():
            return
        changes = np.stack([inside(values, trim)[strong] for values in response.derivatives()])
        changes *= 1 / inside(response.values, trim)[strong]
        expected = np.array(response.gabor.frequency, np.float32)[:, None]
        departure = (changes.real**2 + (changes.imag - expected) ** 2).sum(axis=0)
        stable = np.flatnonzero(departure < (_FREQUENCY_TOLERANCE / envelope.deviation) ** 2)
        pixels = np.flatnonzero(strong)[stable].astype(np.int32)
        found = _Measurements(pixels, amplitude[strong][stable], changes.imag[:, stable])
        self._by_scale.setdefault(envelope, []).append(found)

    def velocities(self) -> FloatArray:
        """Shaped [2, rows, columns], a further `NEIGHBOURHOOD_REACH` in; 0 where nothing fits."""
        height, width = (side - 2 * NEIGHBOURHOOD_REACH for side in self._shape)
        flow = np.zeros((2, height, width), np.float32)
        least = np.full((height, width), _WORST_RESIDUAL)
        step = max(_PIXELS_AT_ONCE // width, 1)
        for measurements in self._by_scale.values():
            products = self._summed_products(measurements)
            for top in range(0, height, step):
                band = slice(top, top + step)
                around = slice(top, top + step + 2 * NEIGHBOURHOOD_REACH)
                velocities, residuals = _fit({key: sums[around] for key, sums in products.items()})
                np.copyto(flow[:, band], velocities, where=residuals < least[band])
                np.minimum(least[band], residuals, out=least[band])
        return flow

    def _summed_products(self, scale: list[_Measurements]) -> dict[tuple[int, ...], FloatArray]:
        """For each pixel, the sums that least squares needs of its equations `normal . v = speed`.

        A key names the two factors: 0 and 1 are the normal's parts, and 2 is the speed. The empty
        key has the count. In single precision, a missing rank could not be told from rounding.
        """
        strong = np.concatenate([m.amplitudes for m in scale]) > _LEAST_SHARE_OF_PEAK * self._peak
        factors = np.concatenate([m.phase_gradients for m in scale], axis=1, dtype=np.float64)
        factors /= np.sqrt(factors[0] ** 2 + factors[1] ** 2)
        factors[2] *= -1
        kept = strong & (np.abs(factors[2]) > _LEAST_SPEED)
        factors *= kept
        pixels = np.concatenate([m.pixels for m in scale], dtype=np.intp)

        def summed(values: FloatArray) -> FloatArray:
            sums = np.bincount(pixels, values, self._shape[0] * self._shape[1])
            return sums.reshape(self._shape).astype(np.float64)

        pairs = [(i, j) for i in range(3) for j in range(i, 3)]
        products: dict[tuple[int, ...], FloatArray] = {(): summed(kept.astype(np.float64))}
        return products | {(i, j): summed(factors[i] * factors[j]) for i, j in pairs}


def _fit(products: dict[tuple[int, ...], FloatArray]) -> tuple[FloatArray, FloatArray]:
    """The velocities and their relative residuals, which are infinite where a fit is unsound."""
    counts = correlated(products[()], _OFFSETS**0, _OFFSETS**0)
    enough = counts > len(_UNKNOWNS)
    moments: dict[tuple[int, ...], FloatArray] = {}

    def moment(first: int, second: int, down: int, across: int) -> FloatArray:
        key = (*sorted((first, second)), down, across)
        if key not in moments:
            moments[key] = correlated(products[key[:2]], _OFFSETS**down, _OFFSETS**across)[enough]
        return moments[key]

    normal = np.array(
        [[moment(a, b, i + k, j + m) for b, k, m in _UNKNOWNS] for a, i, j in _UNKNOWNS]
    )
    right = np.array([moment(axis, 2, down, across) for axis, down, across in _UNKNOWNS])
    solution = solve(normal, right)
    explained = (solution.unknowns * right).sum(axis=0) / moment(2, 2, 0, 0)
    sound = solution.well_conditioned & (counts[enough] - solution.dropped > len(_UNKNOWNS))
    velocities, residuals = np.zeros((2, *counts.shape)), np.full(counts.shape, np.inf)
    velocities[:, enough] = solution.unknowns[::3]
    residuals[enough] = np.where(sound, np.sqrt(np.maximum(1 - explained, 0)), np.inf)
    return velocities, residuals
