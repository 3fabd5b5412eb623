"""Complex wavelet SSIM between blocks of two pictures.

The wavelet is one undecimated level of a complex steerable pyramid, so that a block can be read
at any pixel position.
"""

from functools import lru_cache

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from probe.arrays import FloatArray, IntArray
from probe.lab.compare.windows import ComplexArray
from probe.video.picture import MACROBLOCK

_ORIENTATIONS = 4
_WAVELENGTH = 8
# The bands hold nothing finer than four pixels, so every second coefficient tells all.
_STRIDE = 2
_BORDER = 2 * _WAVELENGTH
_STABILISER = 4.0


def cw_ssim(x: ComplexArray, y: ComplexArray) -> FloatArray:
    """Eq. 12 over the last axis."""
    correlation = np.abs(np.einsum("...i,...i->...", x, y.conj()))
    return np.asarray((2 * correlation + _STABILISER) / (_energy(x) + _energy(y) + _STABILISER))


class Subbands:
    """The wavelet coefficients of one picture."""

    def __init__(self, luma: FloatArray) -> None:
        self.height, self.width = luma.shape
        padding = [
            (_BORDER, scipy.fft.next_fast_len(side + 2 * _BORDER) - side - _BORDER)
            for side in luma.shape
        ]
        spectrum = scipy.fft.fft2(np.pad(luma.astype(np.float32), padding, "reflect"))
        bands = scipy.fft.ifft2(spectrum * _filters(*spectrum.shape), overwrite_x=True)
        inside = bands[:, _BORDER : _BORDER + self.height, _BORDER : _BORDER + self.width]
        windows = sliding_window_view(inside, (_ORIENTATIONS, MACROBLOCK, MACROBLOCK))
        self._blocks = windows[0, ..., ::_STRIDE, ::_STRIDE]

    def blocks(self, corners: IntArray) -> ComplexArray:
        """Coefficients by orientation, for blocks whose top and left are on the last axis."""
        found = np.ascontiguousarray(self._blocks[corners[..., 0], corners[..., 1]])
        return found.reshape(*corners.shape[:-1], _ORIENTATIONS, -1)


def block_similarity(x: ComplexArray, y: ComplexArray) -> FloatArray:
    """CW-SSIM of blocks as `Subbands.blocks` gives them: the mean over orientations."""
    return np.asarray(cw_ssim(x, y).mean(axis=-1))


def _energy(coefficients: ComplexArray) -> FloatArray:
    parts = coefficients.view(coefficients.real.dtype)
    return np.asarray(np.einsum("...i,...i->...", parts, parts))


@lru_cache(maxsize=1)
def _filters(rows: int, columns: int) -> FloatArray:
    """A raised cosine two octaves wide, times a one-sided cubed cosine for each orientation."""
    down, across = np.meshgrid(scipy.fft.fftfreq(rows), scipy.fft.fftfreq(columns), indexing="ij")
    octaves = np.log2(np.maximum(np.hypot(down, across) * _WAVELENGTH, 0.5))
    radial = np.where(np.abs(octaves) < 1, np.cos(np.pi / 2 * octaves), 0)
    turns = np.arctan2(down, across) - np.pi * np.arange(_ORIENTATIONS)[:, None, None] / 4
    angular = np.maximum(np.cos(turns), 0) ** (_ORIENTATIONS - 1)
    return np.asarray(2 * radial * angular, np.float32)
