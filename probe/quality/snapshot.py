"""A picture with its damage marked, as an image file. Pictures are RGB: `[height, width, 3]`."""

from fractions import Fraction

import av
import numpy as np

from probe.arrays import BoolArray, ByteArray, FloatArray

_DAMAGE_COLOUR = np.array((255, 40, 70))
_DAMAGE_OPACITY = 0.35
_EDGE_PIXELS = 2
_QUANTISERS = ("5", "10", "20")
_FEWEST_PIXELS = 16


def draw_damage(picture: ByteArray, damage: BoolArray) -> ByteArray:
    """Damaged macroblocks tinted red and outlined."""
    height, width, _ = picture.shape
    rows = np.arange(height) * damage.shape[0] // height
    columns = np.arange(width) * damage.shape[1] // width
    mask = damage[np.ix_(rows, columns)]
    wide, far = np.pad(mask, _EDGE_PIXELS), 2 * _EDGE_PIXELS
    inside = wide[far:, far:] & wide[far:, :-far] & wide[:-far, far:] & wide[:-far, :-far]
    opacity = (mask * np.where(inside, _DAMAGE_OPACITY, 1))[..., None]
    return as_bytes(picture * (1 - opacity) + _DAMAGE_COLOUR * opacity)


def jpeg_within(picture: ByteArray, most_bytes: int) -> bytes | None:
    """It is made coarser, and then smaller, until it fits."""
    while min(picture.shape[:2]) >= _FEWEST_PIXELS:
        for quantiser in _QUANTISERS:
            jpeg = encode(picture, "mjpeg", "yuvj420p", {"qmin": quantiser, "qmax": quantiser})
            if len(jpeg) <= most_bytes:
                return jpeg
        picture = picture[::2, ::2]
    return None


def encode(picture: ByteArray, codec: str, pixels: str, options: dict[str, str]) -> bytes:
    encoder = av.CodecContext.create(codec, "w")
    assert isinstance(encoder, av.VideoCodecContext)
    encoder.height, encoder.width, _ = picture.shape
    encoder.pix_fmt, encoder.time_base, encoder.options = pixels, Fraction(1), options
    encoder.thread_count = 1
    frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(picture), "rgb24")
    packets = encoder.encode(frame.reformat(format=pixels, threads=1)) + encoder.encode(None)
    return b"".join(map(bytes, packets))


def as_bytes(values: FloatArray) -> ByteArray:
    return np.rint(values).astype(np.uint8)
