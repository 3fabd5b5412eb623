"""Face saliency: section 2 of the face paper (Boujut et al., 2012, on semantic saliency maps)."""

import statistics
from collections.abc import Sequence

import numpy as np

from probe.arrays import FloatArray
from probe.saliency.faces import MIN_CONFIDENCE, Face
from probe.saliency.geometry import FOVEA_DEG, HEIGHT_DEG, bell, peak_normalised

MEDIAN_LENGTH = 3


def face_gaussian(face: Face, shape: tuple[int, int], aspect: float) -> FloatArray:
    """The face paper's eq. 1: the box's size as deviations, and at least the fovea's."""
    fovea = FOVEA_DEG / HEIGHT_DEG
    down = bell(shape[0], face.y, max(face.height, fovea))
    return np.outer(down, bell(shape[1], face.x, max(face.width, fovea / aspect)))


def face_saliency(faces: Sequence[Face], shape: tuple[int, int], aspect: float) -> FloatArray:
    """The face paper's eqs. 2 and 3: the Gaussians' sum over its maximum; zero with no face."""
    total: FloatArray = np.zeros(shape, np.float32)
    for face in faces:
        total += face_gaussian(face, shape, aspect)
    return peak_normalised(total)


def median_faces(detections: Sequence[Sequence[Face]]) -> list[Face]:
    """Each face's median over successive detections, in which a miss has confidence 0.

    Over three detections this drops a face that was seen once and bridges a single miss.
    """
    tracks: list[list[Face]] = []
    for faces in detections:
        free = list(tracks)
        for face in faces:
            track = min(free, key=lambda track: _distance(track[-1], face), default=None)
            if track is not None and _distance(track[-1], face) < 1:
                free = [other for other in free if other is not track]
                track.append(face)
            else:
                tracks.append([face])
    medians = (_median(track, len(detections)) for track in tracks)
    return [face for face in medians if face.confidence >= MIN_CONFIDENCE]


def _distance(a: Face, b: Face) -> float:
    """In face sizes."""
    return max(abs(a.x - b.x) / max(a.width, b.width), abs(a.y - b.y) / max(a.height, b.height))


def _median(track: Sequence[Face], length: int) -> Face:
    boxes = [(face.x, face.y, face.width, face.height) for face in track]
    x, y, width, height = map(statistics.median, zip(*boxes, strict=True))
    confidences = [face.confidence for face in track] + [0.0] * (length - len(track))
    return Face(x, y, width, height, statistics.median(confidences))
