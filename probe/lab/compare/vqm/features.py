"""What VQM measures on the blocks of one clip, over one slice of time."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import av
import numpy as np

from probe.arrays import FloatArray
from probe.lab.compare.clip import TimedFrame, levels
from probe.lab.compare.vqm.area import BLOCK, FILTER_REACH, Area, block_means
from probe.lab.compare.windows import correlated
from probe.saliency.geometry import peak_normalised
from probe.video.picture import MACROBLOCK

SMALL_BLOCK = 4

_TAPS = np.arange(-FILTER_REACH, FILTER_REACH + 1)
_SLOPE = _TAPS * np.exp(-(_TAPS**2) / 8)
_ACROSS_EDGE = (_SLOPE * (4 / 13) / _SLOPE[_TAPS > 0].sum()).astype(np.float32)
_ALONG_EDGE = np.ones(len(_TAPS), np.float32)
_WEAKEST_EDGE = 20
_UPRIGHT_SLOPE = math.tan(0.225)
_FLOOR = 3
_RED_WEIGHT = 1.5
_MID_GREY = 128
_WHITE = 255


@dataclass(frozen=True, slots=True)
class Features:
    si: FloatArray
    """Spatial information: the deviation of the edges' strength."""
    hv: FloatArray
    """Horizontal and vertical edges over slanted ones."""
    contrast: FloatArray
    """The deviation of luma, on small blocks."""
    ati: FloatArray
    """The deviation of the absolute temporal information, on small blocks."""
    colour: FloatArray
    """Shaped [frames, 2, rows, columns]: blue and red."""


def slice_features(area: Area, frames: Sequence[TimedFrame], before: TimedFrame | None) -> Features:
    """`before` is the last frame of the slice before, if there was one."""
    # Centred samples keep the deviations exact enough in single precision.
    lumas = [levels(timed.frame) - _MID_GREY for timed in frames]
    si, hv = _edge_features(area.of(luma, FILTER_REACH) for luma in lumas)
    inner = [area.of(luma) for luma in lumas]
    earlier = [area.of(levels(before.frame) - _MID_GREY)] if before else []
    changes = [np.abs(now - last) for last, now in pairwise(earlier + inner)]
    contrast, ati = (
        np.maximum(_deviation(maps, SMALL_BLOCK), _FLOOR)
        for maps in (inner, changes or [np.zeros_like(inner[0])])
    )
    colour = np.array([_colour(area, timed.native) for timed in frames])
    return Features(si, hv, contrast, ati, colour)


def saliency_as_ati(area: Area, maps: Sequence[FloatArray]) -> FloatArray:
    """`Features.ati` of a slice's saliency maps, taken as grey pictures: Akamine's figure 5."""
    grey = _WHITE * np.array([peak_normalised(weights) for weights in maps], np.float64)
    mean, square = (
        area.block_means(moment.mean(axis=0), (MACROBLOCK, MACROBLOCK), SMALL_BLOCK)
        for moment in (grey, grey**2)
    )
    return np.asarray(np.sqrt(np.maximum(square - mean**2, _FLOOR**2)))


def _edge_features(lumas: Iterable[FloatArray]) -> tuple[FloatArray, FloatArray]:
    strengths, upright, slanted = [], [], []
    for luma in lumas:
        # Transposed, the maps lie row by row in memory, which the sums by block are quicker on.
        h = np.abs(correlated(luma, _ALONG_EDGE, _ACROSS_EDGE).T)
        v = np.abs(correlated(luma, _ACROSS_EDGE, _ALONG_EDGE).T)
        strength = np.sqrt(h**2 + v**2)
        edges = strength * (strength > _WEAKEST_EDGE)
        straight = edges * (np.minimum(h, v) < _UPRIGHT_SLOPE * np.maximum(h, v))
        strengths.append(strength)
        upright.append(straight)
        slanted.append(edges - straight)
    above, below = (np.maximum(_mean(maps, BLOCK), _FLOOR) for maps in (upright, slanted))
    return _deviation(strengths, BLOCK).T, (above / below).T


def _colour(area: Area, frame: av.VideoFrame) -> FloatArray:
    blue, red = (levels(frame, index) - _MID_GREY for index in (1, 2))
    cell = round(frame.height / blue.shape[0]), round(frame.width / blue.shape[1])
    return np.array([area.block_means(plane, cell, BLOCK) for plane in (blue, _RED_WEIGHT * red)])


def _mean(maps: Sequence[FloatArray], block: int) -> FloatArray:
    return block_means(sum(maps[1:], maps[0]), block) / len(maps)


def _deviation(maps: Sequence[FloatArray], block: int) -> FloatArray:
    variance = _mean([values**2 for values in maps], block) - _mean(maps, block) ** 2
    return np.asarray(np.sqrt(np.maximum(variance, 0)))
