"""The default saliency: a centre prior, raised by change, warm colour and faces.

The terms and their weights were chosen against recorded gaze; docs/saliency.md has the figures.
"""

import functools
from collections.abc import Sequence

import numpy as np

from probe.arrays import FloatArray
from probe.saliency import thumbnail
from probe.saliency.bars import active_window
from probe.saliency.faces import Face
from probe.saliency.geometry import bell, resize
from probe.saliency.thumbnail import WHOLE, Window
from probe.video.picture import DecodedPicture

_ROWS = 36
_BLUR = 0.05
"""Of the picture's height: about one degree."""
_CENTRE_DEVIATION = 0.17
_CHANGE_GAIN = _FACE_GAIN = 3.0
_WARMTH_GAIN = 1.0
_WARMTH_GAIN_WITHOUT_FACES = 2.5
"""Skin is warm, so colour stands in for the detector."""
_FACE_DEVIATION = 0.25
"""Of the face's box: viewers look at the eyes and mouth, not at the whole head."""
_CHANGE_MEMORY = 0.6
_NOISE = 0.002
"""Half a grey level. It keeps a still or grey picture's noise from being scaled up to 1."""
_EVEN_SHARE = 0.5
"""The weight that is spread evenly, because damage is noticed wherever it falls."""


@functools.lru_cache(maxsize=4)
def centre_prior(shape: tuple[int, int], window: Window = WHOLE) -> FloatArray:
    """A Gaussian at the centre of a window."""
    down = bell(shape[0], window.top + window.height / 2, _CENTRE_DEVIATION * window.height)
    across = bell(shape[1], window.left + window.width / 2, _CENTRE_DEVIATION * window.width)
    return np.outer(down, across)


class DefaultMap:
    """For a run of pictures of one size."""

    def __init__(self) -> None:
        self._earlier_luma: FloatArray | None = None
        self._change: FloatArray | None = None

    def remember(self, picture: DecodedPicture) -> None:
        """Keep what the next `draw` needs of a picture shortly before its own."""
        self._earlier_luma = _luma(picture)

    def forget(self) -> None:
        """Drop the remembered picture, which is too old to show motion."""
        self._earlier_luma = None

    def draw(self, picture: DecodedPicture, detections: Sequence[Sequence[Face]]) -> FloatArray:
        shape = thumbnail.shape(picture.frame, _ROWS)
        luma, (_, redness) = _luma(picture), thumbnail.chroma(picture.frame, shape)
        warmth_gain = _WARMTH_GAIN if detections else _WARMTH_GAIN_WITHOUT_FACES
        drive = warmth_gain * _feature(np.maximum(redness, 0), shape)
        drive += _CHANGE_GAIN * self._recent_change(luma, shape)
        if detections:
            drive += _FACE_GAIN * _face_term(detections[-1], shape)
        window = active_window(luma)
        weights = resize(centre_prior(shape, window) * np.exp(drive), picture.grid)
        weights *= (1 - _EVEN_SHARE) / float(weights.mean())
        return weights + _even_weights(picture.grid, window)

    def _recent_change(self, luma: FloatArray, shape: tuple[int, int]) -> FloatArray:
        change: FloatArray = np.zeros(shape, np.float32)
        if self._earlier_luma is not None:
            change = _feature(np.abs(luma - self._earlier_luma), shape)
        if self._change is not None:
            change += _CHANGE_MEMORY * (self._change - change)
        self._change = change if change.max() > _NOISE else None
        return change


def _luma(picture: DecodedPicture) -> FloatArray:
    return thumbnail.luma(picture.frame, thumbnail.shape(picture.frame, 2 * _ROWS))


def _feature(values: FloatArray, shape: tuple[int, int]) -> FloatArray:
    blurred = resize(values, shape, _BLUR)
    return blurred / (float(blurred.max()) + _NOISE)


def _face_term(faces: Sequence[Face], shape: tuple[int, int]) -> FloatArray:
    rows, columns = shape
    term = np.zeros(shape, np.float32)
    for face in faces:
        down = bell(rows, face.y, np.hypot(_FACE_DEVIATION * face.height, _BLUR))
        across = bell(
            columns, face.x, np.hypot(_FACE_DEVIATION * face.width, _BLUR * rows / columns)
        )
        np.maximum(term, np.outer(face.confidence * down, across), out=term)
    return term


@functools.lru_cache(maxsize=4)
def _even_weights(grid: tuple[int, int], window: Window) -> FloatArray:
    """Equal weights with mean `_EVEN_SHARE`, but a tenth as much on black bars."""
    rows, columns = grid
    top, left = int(window.top * rows), int(window.left * columns)
    weights = np.full(grid, 0.1, np.float32)
    weights[top : rows - top, left : columns - left] = 1
    return weights * (_EVEN_SHARE / float(weights.mean()))
