"""Adaptive rood pattern search (Nie and Ma, 2002) for the best CW-SSIM: section 3.2.1.1.

A block's search starts from the vector of its left neighbour, so one column is searched at a time.
"""

from dataclasses import dataclass

import numpy as np

from probe.arrays import FloatArray, IntArray
from probe.lab.compare.staq.cwssim import Subbands, block_similarity
from probe.lab.compare.windows import ComplexArray
from probe.video.picture import MACROBLOCK

SEARCH_RANGE = 7
_ROOD = np.array([(0, -1), (0, 1), (-1, 0), (1, 0)])
_FIRST_COLUMN_ARM = 2
# Rounding must not move a block that matches equally well everywhere.
_LEAST_GAIN = 1e-6


@dataclass(frozen=True, slots=True)
class Matches:
    """For each whole block of a frame, its best match in the next."""

    vectors: IntArray
    """Shaped [rows, columns, 2]: pixels down and to the right."""
    similarity: FloatArray
    """Eq. 15."""


def arm_length(predicted: IntArray) -> IntArray:
    """Eq. 11."""
    return np.asarray(np.abs(predicted).max(axis=-1))


def block_corners(height: int, width: int) -> IntArray:
    """Top and left of each whole block, shaped like `Matches.vectors`."""
    return np.moveaxis(np.indices((height // MACROBLOCK, width // MACROBLOCK)), 0, -1) * MACROBLOCK


def match_blocks(now: Subbands, following: Subbands) -> Matches:
    corners = block_corners(now.height, now.width)
    vectors, similarity = np.zeros_like(corners), np.zeros(corners.shape[:2])
    for column in range(corners.shape[1]):
        search = _ColumnSearch(now.blocks(corners[:, column]), corners[:, column], following)
        search.run(vectors[:, column - 1] if column else None)
        vectors[:, column], similarity[:, column] = search.vectors, search.similarity
    return Matches(vectors, similarity)


class _ColumnSearch:
    def __init__(self, blocks: ComplexArray, corners: IntArray, following: Subbands) -> None:
        self._blocks, self._corners, self._following = blocks, corners, following
        self._last_corner = (following.height - MACROBLOCK, following.width - MACROBLOCK)
        self.vectors = np.zeros_like(corners)
        self.similarity = block_similarity(blocks, following.blocks(corners))

    def run(self, predicted: IntArray | None) -> None:
        """One adaptive rood with the predicted vector, then unit roods until none improves."""
        rows: IntArray = np.arange(len(self._corners))
        if predicted is None:
            self._try(rows, np.tile(_ROOD * _FIRST_COLUMN_ARM, (len(rows), 1, 1)))
        else:
            rood = _ROOD * arm_length(predicted)[:, None, None]
            moving = predicted.any(axis=-1)
            self._try(rows[moving], np.concatenate([rood, predicted[:, None]], axis=1)[moving])
        while len(rows):
            rows = self._try(rows, self.vectors[rows, None] + _ROOD)

    def _try(self, rows: IntArray, candidates: IntArray) -> IntArray:
        """Take each row's best candidate if it is better. Returns the rows that moved."""
        if not len(rows):
            return rows
        corners = self._corners[rows, None]
        targets = (corners + candidates.clip(-SEARCH_RANGE, SEARCH_RANGE)).clip(
            0, self._last_corner
        )
        scores = block_similarity(self._following.blocks(targets), self._blocks[rows, None])
        best = scores.argmax(axis=1)
        better = scores.max(axis=1) > self.similarity[rows] + _LEAST_GAIN
        moved: IntArray = rows[better]
        self.vectors[moved] = (targets - corners)[better, best[better]]
        self.similarity[moved] = scores[better, best[better]]
        return moved
