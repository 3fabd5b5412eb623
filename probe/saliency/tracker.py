"""The saliency of one service's pictures, refreshed a few times a second."""

import numpy as np

from probe.arrays import FloatArray
from probe.errors import UsageError
from probe.saliency import thumbnail
from probe.saliency.faces import FaceDetector
from probe.saliency.geometry import bell, peak_normalised, resize
from probe.saliency.spatial import spatial_saliency
from probe.video.decoded import DecodedPicture

SALIENCY_NAMES = ("default", "flat")


class SaliencyTracker:
    """Give it pictures in display order."""

    def __init__(self, name: str = "default", detector: FaceDetector | None = None) -> None:
        if name not in SALIENCY_NAMES:
            raise UsageError(f"unknown saliency '{name}'; use one of {', '.join(SALIENCY_NAMES)}")
        self._name = name
        self.frugal = False
        self.reset()

    @property
    def name(self) -> str:
        return self._name + ("-frugal" if self.frugal else "")

    def reset(self) -> None:
        self._map: FloatArray = np.ones((0, 0), np.float32)
        self._time_s = 0.0

    def weigh(self, picture: DecodedPicture) -> FloatArray:
        rows, columns = picture.grid
        if self._name == "flat":
            return np.ones(picture.grid, np.float32)
        age_s = picture.time_s - self._time_s
        if self._map.shape != picture.grid or not 0 <= age_s < (1 if self.frugal else 0.25):
            contrast = spatial_saliency(thumbnail.rgb(picture.frame, (54, 96)))
            centre = np.outer(bell(rows, 0.5, 0.25), bell(columns, 0.5, 0.25))
            self._map = centre * peak_normalised(resize(contrast, picture.grid, 0.05)) + 0.02
            self._time_s = picture.time_s
        return self._map
