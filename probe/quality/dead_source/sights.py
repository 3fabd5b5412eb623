"""What decoded pictures say: whether one is black, and whether two are the same."""

import numpy as np

from probe.video.damage.jobs import Sight

_BLACK_SHARE, _BLACK_LEVEL = 0.98, 0.10
"""As in FFmpeg's blackdetect: so much of the picture is this dark, which leaves room for a logo."""
_EVEN_LEVELS = 4
"""A dark scene has shapes, whereas black lies within so many levels of its median."""
_NOISE_LEVELS, _NOISE_PER_STEP = 2.0, 0.15
"""By how much coding alone moves the mean of a macroblock."""
_CHANGED_SHARE = 0.005
"""A clock or a logo may move on a frozen picture."""


def is_black(sight: Sight) -> bool:
    black, white = (0, 255) if sight.is_full_range else (16, 235)
    is_dark = sight.luma <= black + _BLACK_LEVEL * (white - black)
    median = np.sort(sight.luma, axis=None)[sight.luma.size // 2]  # np.median would load numpy.ma
    is_even = np.abs(sight.luma - median) <= _EVEN_LEVELS
    return bool(np.mean(is_dark & is_even) >= _BLACK_SHARE)


def are_same(first: Sight, second: Sight) -> bool:
    if first.luma.shape != second.luma.shape:
        return False
    noise = _NOISE_LEVELS + _NOISE_PER_STEP * max(first.quantiser_step, second.quantiser_step)
    return bool(np.mean(np.abs(first.luma - second.luma) > noise) <= _CHANGED_SHARE)
