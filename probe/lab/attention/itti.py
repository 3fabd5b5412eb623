"""Itti's attention model for video: intensity, colour, orientation, flicker and motion.

The features are those of Akamine and Farias, section 2. Pyramids, centre-surround differences
and the normalisation follow Itti, Koch and Niebur 1998. The reduced picture is that model's
scale 2, the finest that it reads, so every clip is seen as if it were 384 pixels high.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from probe.arrays import FloatArray
from probe.lab.attention.scaling import as_weights, binomial_blur, reduced_rgb, resized
from probe.video.picture import DecodedPicture

_LEVELS = 7
_CENTRES = (0, 1, 2)
_SURROUND_DISTANCES = (3, 4)
_MAP_LEVEL = 2
# Steps in rows and columns across edges at 90, 45, 0 and 135 degrees.
_DIRECTIONS = ((0, 1), (1, 1), (1, 0), (1, -1))
_CHANNELS = {"intensity": 1, "colour": 2, "orientation": 4, "flicker": 1, "motion": 4}
_GABOR_TAPS = np.arange(-3, 4)
_GABOR_ENVELOPE = np.exp(-(_GABOR_TAPS**2) / 4.5) / np.exp(-(_GABOR_TAPS**2) / 4.5).sum()
# Normalising would lift a map of mere coding noise to full height.
_NOISE = 2 / 255
_TILT = 1e-7
# Two equal objects on a plain ground must not cancel each other altogether.
_LEAST_GAIN = 1e-3


@dataclass(frozen=True, slots=True)
class _Level:
    """The still features at one scale, each as a stack of maps."""

    intensity: FloatArray
    colour: FloatArray
    orientation: FloatArray


class IttiModel:
    """Whatever differs from its surroundings, in one place only, draws the eye."""

    def __init__(self) -> None:
        self._before: list[_Level] = []

    def weigh(self, picture: DecodedPicture) -> FloatArray:
        now = _pyramid(reduced_rgb(picture.frame))
        continues = self._before and self._before[0].intensity.shape == now[0].intensity.shape
        before, self._before = self._before if continues else now, now
        contrasts = centre_surround([_features(*pair) for pair in zip(now, before, strict=True)])
        channels = promote_lone_peaks(contrasts).sum(axis=0)
        features = np.add.reduceat(channels, np.cumsum([0, *_CHANNELS.values()])[:-1])
        saliency = promote_lone_peaks(features).mean(axis=0)
        return as_weights(saliency, picture.grid, _LEAST_GAIN / 100)


def colour_opponents(rgb: FloatArray) -> FloatArray:
    """Red against green and blue against yellow, free of intensity; zero where it is too dark."""
    intensity = rgb.mean(axis=0)
    lit = intensity > intensity.max() / 10
    r, g, b = np.divide(rgb, 3 * intensity, out=np.zeros_like(rgb), where=lit)
    tuned = (r - (g + b) / 2, g - (r + b) / 2, b - (r + g) / 2, np.minimum(r, g) - b)
    red, green, blue, yellow = np.maximum(tuned, 0)
    return np.stack([red - green, blue - yellow])


def gabor_energy(detail: FloatArray, direction: tuple[int, int]) -> FloatArray:
    """How much of a high-pass map varies along `direction`, at a wavelength of four cells."""
    response = detail
    for axis, step in enumerate(direction):
        wave = np.exp(0.5j * np.pi * _GABOR_TAPS * step / np.hypot(*direction))
        response = scipy.ndimage.correlate1d(response, _GABOR_ENVELOPE * wave, axis, np.complex64)
    return np.abs(response)


def reichardt_motion(now: FloatArray, before: FloatArray, direction: tuple[int, int]) -> FloatArray:
    """How strongly a map has moved by one cell along `direction`, either way.

    The root brings the product of two contrasts back to the scale of the other features.
    """
    moved_now, moved_before = np.roll(np.stack([now, before]), direction, axis=(1, 2))
    return np.asarray(np.sqrt(np.abs(now * moved_before - before * moved_now)))


def centre_surround(pyramid: list[FloatArray]) -> FloatArray:
    """The six differences between a fine and a coarse scale, at the saliency map's scale."""
    differences = (
        np.abs(pyramid[centre] - resized(pyramid[centre + distance], pyramid[centre].shape))
        for centre in _CENTRES
        for distance in _SURROUND_DISTANCES
    )
    return np.stack([resized(maps, pyramid[_MAP_LEVEL].shape) for maps in differences])


def promote_lone_peaks(maps: FloatArray) -> FloatArray:
    """Itti's N: each map scaled to 1, times (1 - the mean of its other local maxima) squared."""
    plane = (-2, -1)
    highest = maps.max(axis=plane, keepdims=True)
    scaled = maps / np.maximum(highest, _NOISE)
    # A slight tilt leaves one maximum on a plateau, where otherwise each cell would count.
    tilted = scaled + _TILT * np.arange(math.prod(maps.shape[-2:])).reshape(maps.shape[-2:])
    peaks = (tilted == scipy.ndimage.maximum_filter(tilted, 3, axes=plane)) & (maps > highest / 10)
    top = scaled.max(axis=plane, keepdims=True)
    others = (scaled * peaks).sum(axis=plane, keepdims=True) - top
    count = np.maximum(peaks.sum(axis=plane, keepdims=True) - 1, 1)
    return np.asarray(scaled * np.maximum((top - others / count) ** 2, _LEAST_GAIN), np.float32)


def _pyramid(rgb: FloatArray) -> list[_Level]:
    maps = np.concatenate([rgb.mean(axis=0, keepdims=True), colour_opponents(rgb)])
    levels = []
    for _ in range(_LEVELS):
        blurred = binomial_blur(maps)
        edges = [gabor_energy(maps[0] - blurred[0], direction) for direction in _DIRECTIONS]
        levels.append(_Level(maps[:1], maps[1:], np.stack(edges)))
        maps = resized(blurred, tuple(-(-side // 2) for side in maps.shape[1:]))
    return levels


def _features(now: _Level, before: _Level) -> FloatArray:
    """All maps of one scale, in the order of `_CHANNELS`."""
    flicker = np.abs(now.intensity - before.intensity)
    motion = list(map(reichardt_motion, now.orientation, before.orientation, _DIRECTIONS))
    return np.concatenate([now.intensity, now.colour, now.orientation, flicker, np.stack(motion)])
