"""The papers' saliency maps, with nothing added."""

from collections.abc import Callable, Sequence

import numpy as np

from probe.arrays import FloatArray
from probe.saliency import fusion, thumbnail
from probe.saliency.faces import Face
from probe.saliency.geometry import resize
from probe.saliency.semantic import face_saliency, median_faces
from probe.saliency.spatial import spatial_saliency
from probe.saliency.temporal import fill_intra, temporal_saliency
from probe.video.motion import MotionField, estimate_motion, stream_motion
from probe.video.picture import DecodedPicture

PAPER_NAMES = ("spatial", "temporal", "product", "log", "square", "semantic")

_ROWS = 108
_FUSIONS: dict[str, Callable[[FloatArray, FloatArray], FloatArray]] = {
    "product": fusion.product_fusion,
    "log": fusion.log_fusion,
    "square": fusion.square_fusion,
}


class PaperMap:
    """One of `PAPER_NAMES`, for a run of pictures of one size."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._earlier_luma: FloatArray | None = None
        self._earlier_field: MotionField | None = None
        self._earlier_s = 0.0

    def remember(self, picture: DecodedPicture) -> None:
        """Keep what the next `draw` needs of a picture shortly before its own."""
        if self._name != "spatial":
            self._earlier_luma = thumbnail.luma(
                picture.frame, thumbnail.shape(picture.frame, _ROWS)
            )
            self._earlier_field, self._earlier_s = stream_motion(picture), picture.time_s

    def forget(self) -> None:
        """Drop the remembered picture, which is too old to show motion."""
        self._earlier_luma = self._earlier_field = None

    def draw(self, picture: DecodedPicture, detections: Sequence[Sequence[Face]]) -> FloatArray:
        if self._name == "spatial":
            return self._spatial(picture)
        if self._name == "temporal":
            return self._temporal(picture)
        spatial, temporal = self._spatial(picture), self._temporal(picture)
        if self._name != "semantic":
            return _FUSIONS[self._name](spatial, temporal)
        aspect = thumbnail.aspect(picture.frame)
        faces = face_saliency(median_faces(detections), picture.grid, aspect)
        return fusion.semantic_fusion(spatial, temporal, faces)

    def _spatial(self, picture: DecodedPicture) -> FloatArray:
        colours = thumbnail.rgb(picture.frame, thumbnail.shape(picture.frame, _ROWS))
        return resize(spatial_saliency(colours), picture.grid)

    def _temporal(self, picture: DecodedPicture) -> FloatArray:
        luma = thumbnail.luma(picture.frame, thumbnail.shape(picture.frame, _ROWS))
        field = self._motion(picture, luma)
        if field is None:
            return np.zeros(picture.grid, np.float32)
        return resize(temporal_saliency(field, luma), picture.grid)

    def _motion(self, picture: DecodedPicture, luma: FloatArray) -> MotionField | None:
        """The picture's own vectors, else those just before it (I pictures), else an estimate."""
        if (field := stream_motion(picture)) is not None:
            return fill_intra(field, self._earlier_field)
        if self._earlier_field is not None or self._earlier_luma is None:
            return self._earlier_field
        return estimate_motion(self._earlier_luma, luma, picture.time_s - self._earlier_s)
