"""Damage and saliency drawn over a picture. Pictures are RGB, shaped `[height, width, 3]`."""

from fractions import Fraction

import av
import numpy as np

from probe.arrays import BoolArray, ByteArray, FloatArray

_DAMAGE_COLOUR = np.array((255, 40, 70))
_DAMAGE_OPACITY = 0.35
_EDGE_PIXELS = 2
_HEAT_LEVELS = (0, 0.25, 0.5, 0.75, 1)
_HEAT_COLOURS = ((10, 5, 40), (90, 20, 110), (190, 55, 85), (250, 140, 10), (255, 250, 160))
_HEAT_OPACITY = 0.62
_JPEG_QUANTISER = "3"


def draw_damage(picture: ByteArray, damage: BoolArray) -> ByteArray:
    """Damaged macroblocks tinted red and outlined."""
    height, width, _ = picture.shape
    rows = np.arange(height) * damage.shape[0] // height
    columns = np.arange(width) * damage.shape[1] // width
    mask = damage[np.ix_(rows, columns)]
    wide, far = np.pad(mask, _EDGE_PIXELS), 2 * _EDGE_PIXELS
    inside = wide[far:, far:] & wide[far:, :-far] & wide[:-far, far:] & wide[:-far, :-far]
    opacity = (mask * np.where(inside, _DAMAGE_OPACITY, 1))[..., None]
    return _bytes(picture * (1 - opacity) + _DAMAGE_COLOUR * opacity)


def draw_saliency(picture: ByteArray, saliency: FloatArray) -> ByteArray:
    """A heat map, brightest at the frame's own maximum, over the picture in grey."""
    height, width, _ = picture.shape
    levels = _bytes(255 * saliency / (saliency.max() or 1))
    grid = av.VideoFrame.from_ndarray(np.ascontiguousarray(levels), "gray")
    smooth = grid.reformat(width, height, interpolation="BICUBIC").to_ndarray() / 255
    heat = [np.interp(smooth, _HEAT_LEVELS, tones) for tones in zip(*_HEAT_COLOURS, strict=True)]
    grey = picture.mean(axis=2, keepdims=True)
    return _bytes(grey * (1 - _HEAT_OPACITY) + np.stack(heat, axis=2) * _HEAT_OPACITY)


def to_jpeg(picture: ByteArray) -> bytes:
    return _encode(picture, "mjpeg", "yuvj444p", {"qmin": _JPEG_QUANTISER, "qmax": _JPEG_QUANTISER})


def to_png(picture: ByteArray) -> bytes:
    return _encode(picture, "png", "rgb24", {"pred": "mixed", "compression_level": "9"})


def _encode(picture: ByteArray, codec: str, pixels: str, options: dict[str, str]) -> bytes:
    encoder = av.CodecContext.create(codec, "w")
    assert isinstance(encoder, av.VideoCodecContext)
    encoder.height, encoder.width, _ = picture.shape
    encoder.pix_fmt, encoder.time_base, encoder.options = pixels, Fraction(1), options
    frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(picture), "rgb24")
    packets = encoder.encode(frame.reformat(format=pixels)) + encoder.encode(None)
    return b"".join(map(bytes, packets))


def _bytes(values: FloatArray) -> ByteArray:
    return np.rint(values).astype(np.uint8)
