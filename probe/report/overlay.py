"""Saliency drawn over a picture, and its files. Pictures are RGB, shaped `[height, width, 3]`."""

import av
import numpy as np

from probe.arrays import ByteArray, FloatArray
from probe.quality.snapshot import as_bytes, encode

_HEAT_LEVELS = (0, 0.25, 0.5, 0.75, 1)
_HEAT_COLOURS = ((10, 5, 40), (90, 20, 110), (190, 55, 85), (250, 140, 10), (255, 250, 160))
_HEAT_OPACITY = 0.62
_JPEG_QUANTISER = "3"


def draw_saliency(picture: ByteArray, saliency: FloatArray) -> ByteArray:
    """A heat map, brightest at the frame's own maximum, over the picture in grey."""
    height, width, _ = picture.shape
    levels = as_bytes(255 * saliency / (saliency.max() or 1))
    grid = av.VideoFrame.from_ndarray(np.ascontiguousarray(levels), "gray")
    smooth = grid.reformat(width, height, interpolation="BICUBIC").to_ndarray() / 255
    heat = [np.interp(smooth, _HEAT_LEVELS, tones) for tones in zip(*_HEAT_COLOURS, strict=True)]
    grey = picture.mean(axis=2, keepdims=True)
    return as_bytes(grey * (1 - _HEAT_OPACITY) + np.stack(heat, axis=2) * _HEAT_OPACITY)


def to_jpeg(picture: ByteArray) -> bytes:
    return encode(picture, "mjpeg", "yuvj444p", {"qmin": _JPEG_QUANTISER, "qmax": _JPEG_QUANTISER})


def to_png(picture: ByteArray) -> bytes:
    return encode(picture, "png", "rgb24", {"pred": "mixed", "compression_level": "9"})
