"""Spatial saliency: seven colour contrasts in HSI (Boujut 2012, II-A).

The paper names the contrasts without defining them; docs/saliency.md gives these definitions.
"""

import numpy as np

from probe.arrays import FloatArray
from probe.saliency.geometry import peak_normalised

_WARMEST_HUE = np.float32(np.pi / 6)
_HALF_OF_THE_NEIGHBOURS = ((0, 1), (1, -1), (1, 0), (1, 1))


def spatial_saliency(rgb: FloatArray) -> FloatArray:
    """The mean of the seven contrasts, over its maximum: Boujut 2012, eqs. 1 and 2."""
    return peak_normalised(contrasts(*hsi(rgb)).mean(0))


def hsi(rgb: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Hue in radians from red, and saturation and intensity in 0..1."""
    red, green, blue = rgb
    intensity = (red + green + blue) / 3
    saturation = (intensity - rgb.min(0)).clip(0) / np.maximum(intensity, 1e-6)
    return np.arctan2(3**0.5 * (green - blue), 2 * red - green - blue), saturation, intensity


def contrasts(hue: FloatArray, saturation: FloatArray, intensity: FloatArray) -> FloatArray:
    """The descriptors of eq. 1 in the paper's order, each in 0..1, shaped [7, rows, columns]."""
    # Hue means nothing in grey or in the dark, so vividness scales every term that uses it.
    vividness = saturation * intensity
    warmth = np.cos(hue - _WARMEST_HUE)
    rows, columns = hue.shape
    padded = np.pad(
        np.stack((hue, saturation, intensity, vividness, warmth)), ((0, 0), (1, 1), (1, 1)), "edge"
    )
    # Flattened, a neighbour is a fixed step away, and each pair is worked out once for both ends.
    flat = padded.reshape(5, -1)
    total = np.zeros((7, flat.shape[1]), np.float32)
    for down, right in _HALF_OF_THE_NEIGHBOURS:
        step = down * (columns + 2) + right
        pair = _pair_contrasts(flat[:, :-step], flat[:, step:]) / 8
        total[:5, :-step] += pair
        total[:5, step:] += pair
    descriptors = total.reshape(7, rows + 2, columns + 2)[:, 1:-1, 1:-1]
    descriptors[5] = vividness * warmth.clip(0)
    descriptors[6] = vividness
    return descriptors


def _pair_contrasts(here: FloatArray, there: FloatArray) -> FloatArray:
    turn, saturation, intensity, _, _ = np.abs(here - there)
    hue = np.minimum(turn, 2 * np.pi - turn) / np.pi
    vividness = np.minimum(here[3], there[3])
    return np.stack(
        (
            vividness * hue,
            saturation * np.minimum(here[2], there[2]),
            intensity,
            vividness * (2 * hue - 1).clip(0),
            vividness * (-here[4] * there[4]).clip(0),
        )
    )
