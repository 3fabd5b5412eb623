"""Makes transport streams, and spoils them at chosen packets, without the probe's own parsers."""

import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import islice
from pathlib import Path

import av
import numpy as np

PACKET = 188
_X265_QUIET = "log-level=none:pools=none:frame-threads=1"


@dataclass(frozen=True, slots=True)
class Encoding:
    encoder: str
    options: Mapping[str, str]
    pixel_format: str = "yuv420p"


def x264(parameters: str = "", preset: str = "veryfast") -> Encoding:
    return Encoding("libx264", {"preset": preset, "x264-params": f"scenecut=0:{parameters}"})


def x265(parameters: str = "", pixel_format: str = "yuv420p") -> Encoding:
    options = {"preset": "superfast", "x265-params": f"{_X265_QUIET}:scenecut=0:{parameters}"}
    return Encoding("libx265", options, pixel_format)


def mpeg2(**options: str) -> Encoding:
    return Encoding("mpeg2video", {"g": "12", "bf": "2", "qmax": "5", "qmin": "5", **options})


def clip_frames(path: Path, count: int, size: tuple[int, int]) -> Iterator[av.VideoFrame]:
    with av.open(str(path)) as container:
        for frame in islice(container.decode(video=0), count):
            yield frame.reformat(*size)


def encode(
    frames: Iterable[av.VideoFrame],
    encoding: Encoding,
    *,
    container: str = "mpegts",
    rate: Fraction = Fraction(25),
    times: Sequence[int] | None = None,
    muxer: Mapping[str, str] | None = None,
) -> bytes:
    """`times` gives each frame's display time in frame periods, where they are not regular."""
    file = io.BytesIO()
    with av.open(file, "w", container, options=dict(muxer or {})) as output:
        stream = output.add_stream(encoding.encoder, rate, dict(encoding.options))
        assert isinstance(stream, av.VideoStream)
        stream.pix_fmt, stream.codec_context.thread_count = encoding.pixel_format, 1
        for index, source in enumerate(frames):
            if not index:
                stream.width, stream.height = source.width, source.height
            frame = source.reformat(format=encoding.pixel_format)
            frame.pts, frame.time_base = times[index] if times else index, 1 / rate
            frame.pict_type = av.video.frame.PictureType.NONE
            output.mux(stream.encode(frame))
        output.mux(stream.encode())
    return file.getvalue()


def remux(source: bytes, *, without: Iterable[int] = (), container: str = "mpegts") -> bytes:
    """The first video stream in a new container, less the pictures at `without` in coded order.

    A stream without times gets 25 pictures a second, in coded order.
    """
    file, dropped = io.BytesIO(), set(without)
    with av.open(io.BytesIO(source), "r") as given, av.open(file, "w", container) as output:
        stream = output.add_stream_from_template(given.streams.video[0])
        for index, packet in enumerate(each for each in given.demux(video=0) if each.size):
            if packet.pts is None:
                packet.pts = packet.dts = index
                packet.time_base = Fraction(1, 25)
            if index not in dropped:
                packet.stream = stream
                output.mux(packet)
    return file.getvalue()


@dataclass(frozen=True, slots=True)
class Picture:
    """One PES packet of video."""

    packets: Sequence[int]
    """Indices into the transport stream."""
    pts: int | None
    key: bool
    reference: bool


def largest_video(stream: bytes) -> tuple[int, int]:
    """Its PID, and its place among the video streams."""
    with av.open(io.BytesIO(stream), "r") as container:
        videos = container.streams.video
        place = max(range(len(videos)), key=lambda index: (videos[index].width, index))
        return videos[place].id, place


def pictures(stream: bytes, video: int = 0) -> list[Picture]:
    """The PES packets of a video stream, in coded order, as FFmpeg finds them."""
    rows = np.frombuffer(stream, np.uint8, len(stream) // PACKET * PACKET).reshape(-1, PACKET)
    pids = (rows[:, 1].astype(int) & 0x1F) << 8 | rows[:, 2]
    with av.open(io.BytesIO(stream), "r") as container:
        source = container.streams.video[video]
        own = np.flatnonzero((pids == source.id) & (rows[:, 3] & 0x10 > 0))
        found = {
            packet.pos // PACKET: (packet.pts, packet.is_keyframe, _is_reference(packet))
            for packet in container.demux(source)
            if packet.size and packet.pos is not None
        }
    runs = np.split(own, np.flatnonzero(rows[own, 1] & 0x40))[1:]
    return [Picture(run.tolist(), *found[run[0]]) for run in runs if run[0] in found]


def _is_reference(packet: "av.Packet[av.VideoStream]") -> bool:
    codec = packet.stream.codec_context.name
    if codec not in ("h264", "hevc", "mpeg2video"):
        raise ValueError(f"no rule tells the references of {codec}; add one here")
    for unit in bytes(packet).split(b"\0\0\1")[1:]:
        if codec == "h264" and unit[0] & 31 in (1, 5):
            return unit[0] > 31
        if codec == "hevc" and unit[0] >> 1 < 32:
            return unit[0] >> 1 >= 16 or bool(unit[0] & 2)
        if codec == "mpeg2video" and unit[0] == 0:
            return unit[2] >> 3 & 7 != 3
    return False


def without_packets(stream: bytes, indices: Iterable[int]) -> bytes:
    dropped = set(indices)
    starts = range(0, len(stream), PACKET)
    return b"".join(stream[at : at + PACKET] for at in starts if at // PACKET not in dropped)


def with_bit_errors(
    stream: bytes, indices: Iterable[int], *, flagged: bool, seed: int = 0
) -> bytes:
    """Spoil a few bytes in the second half of each packet's payload."""
    random, spoilt = np.random.default_rng(seed), bytearray(stream)
    for index in indices:
        spoilt[index * PACKET + 1] |= 0x80 * flagged
        for offset in random.choice(range(PACKET // 2, PACKET), 8, replace=False):
            spoilt[index * PACKET + offset] ^= 1 << int(random.integers(8))
    return bytes(spoilt)
