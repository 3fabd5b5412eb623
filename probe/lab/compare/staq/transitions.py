"""What STAQ measures between each frame of a clip and the next: sections 3.2 and 3.3."""

from dataclasses import dataclass

import av
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from probe.arrays import BoolArray, FloatArray, IntArray
from probe.lab.attention.achanta import achanta_saliency
from probe.lab.compare.clip import levels
from probe.lab.compare.staq.arps import block_corners, match_blocks
from probe.lab.compare.staq.cwssim import Subbands
from probe.video.picture import MACROBLOCK

_OUTLIER_FACTOR = 2
_CHROMA_BLOCK = MACROBLOCK // 2
# Below these, a channel's score is noise. For chroma it is what rounding two frames adds to an MSE.
_CHANNEL_FLOORS = np.array([0.01, 2 / 12, 2 / 12])


@dataclass(frozen=True, slots=True)
class Transition:
    """From one frame to the next."""

    vectors: IntArray
    channels: FloatArray
    """The frame's scores for Y, U and V."""


def plausible(vectors: IntArray) -> BoolArray:
    """Eq. 13 on magnitudes. The mean counts as at least a pixel, or a still frame keeps nothing."""
    magnitudes = np.linalg.norm(vectors, axis=-1)
    return np.asarray(magnitudes < _OUTLIER_FACTOR * max(float(magnitudes.mean()), 1))


def luma_score(similarity: FloatArray, attention: FloatArray) -> float:
    """Eqs. 16 and 17."""
    return float(np.mean(similarity * attention))


def chroma_score(
    now: FloatArray, following: FloatArray, corners: IntArray, vectors: IntArray
) -> float:
    """Eqs. 19 and 20 on a plane of half the luma's size."""

    def blocks(plane: FloatArray, at: IntArray) -> FloatArray:
        windows = sliding_window_view(plane, (_CHROMA_BLOCK, _CHROMA_BLOCK))
        return np.asarray(windows[at[:, 0], at[:, 1]])

    moved = (corners / 2 + np.trunc(vectors / 2)).astype(np.intp)
    return float(np.square(blocks(now, corners // 2) - blocks(following, moved)).mean())


def matching_share(reference: IntArray, test: IntArray) -> float:
    """NMMV: section 3.2.2."""
    return float((reference == test).all(axis=-1).mean())


def mean_score(channels: FloatArray, matching: float) -> float:
    """Eqs. 22 and 23."""
    luma, u, v = channels
    return float((1 - luma + u + v + matching) / 4)


def standardised_score(reference: Transition, test: Transition) -> float:
    """Eq. 24. All of the reference's vectors match themselves."""
    matching = matching_share(reference.vectors, test.vectors)
    return mean_score(reference.channels, 1.0) - mean_score(test.channels, matching)


def mended_score(reference: Transition, test: Transition) -> float:
    """Eqs. 23 and 24 with all four terms from 0 to 1, and all rising with damage.

    In the thesis, the chroma errors are in squared levels and swamp the rest, and damage lowers
    the matching share while it raises the others. Here a channel counts by its relative change,
    either way: a smear makes frames less alike than they were, and a freeze more.
    """
    larger = np.maximum(np.maximum(reference.channels, test.channels), _CHANNEL_FLOORS)
    changes = np.abs(test.channels - reference.channels) / larger
    return float((changes.sum() + 1 - matching_share(reference.vectors, test.vectors)) / 4)


class TransitionFinder:
    """Takes a clip's frames in order, and measures from each `step`th to the one after it."""

    def __init__(self, step: int) -> None:
        self._step = step
        self._before: tuple[av.VideoFrame, Subbands] | None = None

    def add(self, index: int, frame: av.VideoFrame) -> Transition | None:
        """The transition that ends at this frame, if one does."""
        before, starts = self._before, index % self._step == 0
        if before is None and not starts:
            return None
        bands = Subbands(levels(frame))
        self._before = (frame, bands) if starts else None
        return None if before is None else _measure(*before, frame, bands)


def _measure(
    now: av.VideoFrame, bands: Subbands, following: av.VideoFrame, later_bands: Subbands
) -> Transition:
    matches = match_blocks(bands, later_bands)
    kept = plausible(matches.vectors)
    attention = achanta_saliency(now)[: kept.shape[0], : kept.shape[1]]
    corners = block_corners(now.height, now.width)[kept]
    chroma = (
        chroma_score(_chroma(now, i), _chroma(following, i), corners, matches.vectors[kept])
        for i in (1, 2)
    )
    luma = luma_score(matches.similarity[kept], attention[kept])
    return Transition(matches.vectors.astype(np.int8), np.array([luma, *chroma]))


def _chroma(frame: av.VideoFrame, index: int) -> FloatArray:
    if not frame.format.name.startswith(("yuv420p", "yuvj420p")):
        frame = frame.reformat(format="yuv420p")
    return levels(frame, index)
