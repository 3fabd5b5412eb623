"""Tiny encodes, each made once. A clip refers to nothing outside itself, so clips can be joined."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import av
import numpy as np

from tools.oddities.recipe import CLIP_FRAMES, STILLS, Codec, Gop

WIDTH, HEIGHT = 96, 64
_GOP_FRAMES = 16
_START_CODE = b"\0\0\1"
_MPEG2_SEQUENCE_END = _START_CODE + b"\xb7"
_MPEG2_SLICE_BYTES = {1: 0, 2: 40, 4: 15}
"""Each row starts a slice anyway. A limit on their size makes more."""


@dataclass(frozen=True, slots=True)
class AccessUnit:
    data: bytes
    shown: int
    """Its place in the clip's display order."""
    stamp_offset: int
    """The byte whose PES packet has its timestamp (ISO/IEC 13818-1 2.4.3.7)."""
    entry_offsets: tuple[int, ...]
    """The bytes at which a decoder can begin the picture. Without one, the rest is of no use."""


@functools.cache
def clip(codec: Codec, gop: Gop, slices: int, rate: Fraction) -> tuple[AccessUnit, ...]:
    """In coded order."""
    name, options = _encoder(codec, gop, slices)
    encoder = av.CodecContext.create(name, "w")
    assert isinstance(encoder, av.VideoCodecContext)
    encoder.width, encoder.height, encoder.pix_fmt = WIDTH, HEIGHT, "yuv420p"
    encoder.framerate, encoder.time_base = rate, 1 / rate
    encoder.options, encoder.thread_count = options, 1
    frames = _texture(STILLS if gop is Gop.STILLS else CLIP_FRAMES, seed=slices)
    ending = _MPEG2_SEQUENCE_END if (codec, gop) == (Codec.MPEG2, Gop.STILLS) else b""
    return tuple(
        _access_unit(codec, bytes(packet) + ending, packet.pts or 0)
        for frame in (*frames, None)
        for packet in encoder.encode(frame)
    )


def _encoder(codec: Codec, gop: Gop, slices: int) -> tuple[str, dict[str, str]]:
    length = 1 if gop is Gop.STILLS else _GOP_FRAMES
    b_frames = 2 if gop in (Gop.CLOSED, Gop.OPEN) else 0
    if codec is Codec.MPEG2:
        options = {"g": length, "bf": b_frames, "ps": _MPEG2_SLICE_BYTES[slices]}
        options |= {"qmin": 8, "qmax": 8, "sc_threshold": 10**9}
        flags = {"flags": "+cgop"} if gop is Gop.CLOSED else {}
        return "mpeg2video", {key: str(value) for key, value in options.items()} | flags
    shared = (
        f"keyint={length}:min-keyint={length}:scenecut=0:bframes={b_frames and 3}:b-adapt=0"
        f":open-gop={int(gop is Gop.OPEN)}:slices={slices}:qp=26:aud=1:repeat-headers=1"
    )
    if codec is Codec.H264:
        return "libx264", {"preset": "veryfast", "x264-params": shared}
    # x265 makes slices only of whole rows of blocks, and only with a pool of threads.
    own = "log-level=none:info=0:ctu=16:pools=1:frame-threads=1"
    return "libx265", {"preset": "superfast", "x265-params": f"{shared}:{own}"}


def _texture(count: int, seed: int) -> Iterator[av.VideoFrame]:
    """It drifts, with enough grain for most pictures to need several transport packets."""
    random = np.random.default_rng(seed)
    canvas = np.kron(random.integers(90, 170, (HEIGHT // 8, WIDTH // 8 + count)), np.ones((8, 8)))
    for index in range(count):
        planes = np.full((HEIGHT * 3 // 2, WIDTH), 128.0)
        planes[:HEIGHT] = canvas[:, 3 * index : 3 * index + WIDTH]
        planes[:HEIGHT] += random.normal(0, 6, (HEIGHT, WIDTH))
        frame = av.VideoFrame.from_ndarray(planes.astype(np.uint8), "yuv420p")
        frame.pts = index
        yield frame


def _access_unit(codec: Codec, data: bytes, shown: int) -> AccessUnit:
    codes = {at: data[at + 3] for at in range(len(data) - 3) if data.startswith(_START_CODE, at)}
    if codec is Codec.MPEG2:
        header = next(at for at, code in codes.items() if code == 0)
        return AccessUnit(data, shown, header, (header,))
    if codec is Codec.HEVC:
        first_slice = next(at for at, code in codes.items() if code >> 1 < 32)
        return AccessUnit(data, shown, 0, (first_slice,))
    slices = tuple(at for at, code in codes.items() if code & 31 in (1, 5))
    return AccessUnit(data, shown, 0, slices)
