"""The saliency of one service's pictures, redrawn a few times a second.

A map depends only on the pictures given since the last gap, and no frame outlives a call.
"""

import math
from collections import deque

import numpy as np

from probe.arrays import FloatArray
from probe.errors import UsageError
from probe.saliency import thumbnail
from probe.saliency.bars import active_window
from probe.saliency.default import DefaultMap, centre_prior
from probe.saliency.faces import Face, FaceDetector
from probe.saliency.papers import PAPER_NAMES, PaperMap
from probe.saliency.semantic import MEDIAN_LENGTH
from probe.video.picture import DecodedPicture

SALIENCY_NAMES = ("default", "flat", "centre", *PAPER_NAMES)

_WITH_FACES = ("default", "semantic")
_REFRESH_S = 0.23
"""Four times a second, once rounded up to whole frames."""
_DETECTION_S = 0.68
"""Every third refresh. A detection costs as much as fifteen of them."""
_BAR_SHAPE = (24, 32)
_GAP_S = 1.0
_NEIGHBOUR_PERIODS = 3.5
"""How far back a picture may lie and still show the motion in this one."""


class SaliencyTracker:
    """Takes pictures in display order, with or without gaps."""

    def __init__(self, name: str = "default", detector: FaceDetector | None = None) -> None:
        if name not in SALIENCY_NAMES:
            raise UsageError(f"unknown saliency '{name}'; use one of {', '.join(SALIENCY_NAMES)}")
        self._name = name
        self._detector = detector if name in _WITH_FACES else None
        self.reset()

    @property
    def name(self) -> str:
        """What is in use, such as `default+faces` or `default`."""
        return f"{self._name}+faces" if self._detector and self._detector.working else self._name

    @property
    def reads_vectors(self) -> bool:
        return self._name in PAPER_NAMES

    def reset(self) -> None:
        """Forget every picture, as at a channel change."""
        self._painter = PaperMap(self._name) if self._name in PAPER_NAMES else DefaultMap()
        self._detections: deque[list[Face]] = deque(maxlen=MEDIAN_LENGTH)
        self._weights: FloatArray = np.ones((0, 0), np.float32)
        self._size = (0, 0)
        self._seen_s = self._remembered_s = self._due_s = self._detected_s = -math.inf

    def weigh(self, picture: DecodedPicture) -> FloatArray:
        """A weight per macroblock: float32, finite, at least 0 and not all 0. Do not change it."""
        now_s, frame = picture.time_s, picture.frame
        if (frame.width, frame.height) != self._size or not 0 <= now_s - self._seen_s <= _GAP_S:
            self.reset()
            self._size = frame.width, frame.height
        self._seen_s = now_s
        if self._name in ("flat", "centre"):
            return self._fixed(picture.grid)
        if now_s >= self._due_s:
            self._refresh(picture)
        if now_s + picture.period_s >= self._due_s:
            self._painter.remember(picture)
            self._remembered_s = now_s
        return self._weights

    def _fixed(self, grid: tuple[int, int]) -> FloatArray:
        if not self._weights.size:
            self._weights = (
                centre_prior(grid) if self._name == "centre" else np.ones(grid, np.float32)
            )
        return self._weights

    def _refresh(self, picture: DecodedPicture) -> None:
        now_s, is_first = picture.time_s, not self._weights.size
        if not 0 < now_s - self._remembered_s <= _NEIGHBOUR_PERIODS * picture.period_s:
            self._painter.forget()
        if not (self._detector and self._detector.working):
            self._detections.clear()
        elif now_s - self._detected_s >= _DETECTION_S:
            window = active_window(thumbnail.luma(picture.frame, _BAR_SHAPE))
            self._detections.append(self._detector.detect(picture.frame, window))
            self._detected_s = now_s
        weights = self._painter.draw(picture, self._detections)
        # The papers' maps are zero all over a flat or still picture, where damage must still count.
        usable = weights if weights.max() > 0 else np.ones(picture.grid)
        self._weights = np.ascontiguousarray(usable, np.float32)
        # A first map knows no motion, so the next picture replaces it.
        self._due_s = now_s + (0 if is_first else _REFRESH_S)
