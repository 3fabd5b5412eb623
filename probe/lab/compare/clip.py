"""A video file as a stream of timed frames, all of one size and in planar YUV."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import av
import numpy as np
from av.container import InputContainer

from probe.arrays import FloatArray, IntArray
from probe.errors import ProbeError
from probe.lab.compare.timeline import steady_times, typical_step_s

_SURVEYED_FRAMES = 10
_ASSUMED_RATE = 25
# By the columns and rows of chroma that four by four pixels have.
_PLANAR_BY_CHROMA_SIZE = {(2, 4): "yuv422p", (2, 2): "yuv420p"}


@dataclass(frozen=True, slots=True)
class Outline:
    """What alignment must know of a clip."""

    width: int
    height: int
    period_s: float
    stated_rate: float | None
    """None where the format has no clock, so that `period_s` may be an assumption."""
    start_s: float | None
    """The first frame's timestamp; None where frames are counted instead."""
    duration_s: float | None


@dataclass(frozen=True, slots=True)
class TimedFrame:
    time_s: float
    """From the clip's first frame."""
    number: int
    """Among the clip's decoded frames, from 0."""
    frame: av.VideoFrame
    native: av.VideoFrame
    """The same picture with its chroma as it was stored, where `frame` has that interpolated."""


@dataclass(frozen=True, slots=True)
class Clip:
    path: Path
    stream_index: int
    pid: int
    outline: Outline

    def frames(self, *, vectors: bool = False) -> Iterator[TimedFrame]:
        """Decode from the start, in display order; with motion vectors attached, if asked."""
        outline = self.outline
        with _opened(self.path) as container:
            frames = (
                _both_forms(frame, outline, keep_buffers=vectors)
                for frame in _decoded(container, self.stream_index, vectors)
            )
            if outline.start_s is None:
                for number, forms in enumerate(frames):
                    yield TimedFrame(number * outline.period_s, number, *forms)
                return
            stamped = ((_seconds(forms[0], forms[0].pts), forms) for forms in frames)
            for number, (time_s, forms) in enumerate(steady_times(stamped, outline.period_s)):
                yield TimedFrame(time_s - outline.start_s, number, *forms)


def open_clip(path: Path, pid: int | None = None, *, insist: bool = True) -> Clip:
    """The video on `pid`, or else the first that has pictures, unless told to `insist`."""
    with _opened(path) as container:
        ids = {stream.index: stream.id for stream in container.streams.video}
    if pid is not None and insist and pid not in ids.values():
        found = ", ".join(map(str, ids.values())) or "none"
        raise ProbeError(f"{path} has no video on PID {pid}; its video PIDs are: {found}")
    for index in [index for index in ids if ids[index] == pid] or ids:
        outline = _survey(path, index)
        if outline is not None:
            return Clip(path, index, ids[index], outline)
    raise ProbeError(f"{path} has no picture that can be decoded; give an unscrambled video file")


def samples(frame: av.VideoFrame, index: int) -> IntArray:
    """A view of one plane at its own bit depth."""
    plane = frame.planes[index]
    kind = np.uint8 if bit_depth(frame) <= 8 else np.uint16
    values: IntArray = np.frombuffer(memoryview(plane), np.dtype(kind).str)
    return values.reshape(plane.height, -1)[:, : plane.width]


def bit_depth(frame: av.VideoFrame) -> int:
    return int(frame.format.components[0].bits)


def levels(frame: av.VideoFrame, index: int = 0) -> FloatArray:
    """One plane in 8-bit levels. Deeper samples keep their precision as fractions."""
    return np.multiply(samples(frame, index), 2.0 ** (8 - bit_depth(frame)), dtype=np.float32)


def peak_level(frame: av.VideoFrame) -> float:
    """The highest value that `levels` can give."""
    return 256 - 2.0 ** (8 - bit_depth(frame))


@contextmanager
def _opened(path: Path) -> Iterator[InputContainer]:
    if not path.is_file():
        problem = "is not a regular file" if path.exists() else "does not exist"
        raise ProbeError(f"{path} {problem}; give the path of a video file")
    try:
        # An absolute path cannot be mistaken for a URL.
        container = av.open(str(path.absolute()), metadata_errors="replace")
    except av.FFmpegError as error:
        raise ProbeError(f"cannot open {path}: {error.strerror}; give a video file") from error
    with container:
        yield container


def _stream(container: InputContainer, index: int) -> av.VideoStream:
    return next(stream for stream in container.streams.video if stream.index == index)


def _stated_rate(stream: av.VideoStream) -> float:
    """Where it has few timestamps to go by, FFmpeg guesses the rate of fields."""
    coded, guessed = stream.codec_context.framerate, stream.guessed_rate or _ASSUMED_RATE
    return float(coded if coded and guessed == 2 * coded else guessed)


def _decoded(container: InputContainer, index: int, vectors: bool) -> Iterator[av.VideoFrame]:
    stream = _stream(container, index)
    decoder = stream.codec_context
    if decoder is None:
        return
    # With threads, concealment differs from run to run.
    decoder.thread_count = 1
    if vectors:
        decoder.options = {"flags2": "+export_mvs"}
    for packet in _packets(container, stream):
        with suppress(av.FFmpegError):
            frames = decoder.decode(packet)
            while frames:
                frames[0].time_base = stream.time_base
                yield frames.pop(0)


def _packets(
    container: InputContainer, stream: av.VideoStream
) -> "Iterator[av.Packet[av.VideoStream] | None]":
    # Damage can cut a file short, or announce a stream that PyAV then fails to look up.
    with suppress(av.FFmpegError, IndexError):
        yield from (packet for packet in container.demux(stream) if packet.size)
    yield None


def _seconds(frame: av.VideoFrame, ticks: int | None) -> float | None:
    return None if ticks is None or frame.time_base is None else float(ticks * frame.time_base)


def _survey(path: Path, index: int) -> Outline | None:
    with _opened(path) as container:
        # AVI keeps decoding times alone: they show the rate, but not which frame is which.
        is_avi = container.format.name == "avi"
        head = [
            ((frame.width, frame.height), _seconds(frame, frame.dts if is_avi else frame.pts))
            for frame in islice(_decoded(container, index, vectors=False), _SURVEYED_FRAMES)
        ]
        if not head:
            return None
        rate = _stated_rate(_stream(container, index))
        clockless = av.format.Flags.no_timestamps in av.format.Flags(container.format.flags)
        duration_s = container.duration / av.time_base if container.duration else None
    width, height = Counter(size for size, _ in head).most_common(1)[0][0]
    stamps = [] if clockless else [stamp for _, stamp in head if stamp is not None]
    step_s = typical_step_s(stamps) if len(stamps) >= len(head) - 2 else None
    period_s = step_s if step_s and abs(step_s * rate - 1) > 0.1 else 1 / rate
    start_s = None
    if stamps and not is_avi:
        start_s, _ = next(steady_times([(stamp, None) for _, stamp in head], period_s))
    return Outline(width, height, period_s, rate if stamps else None, start_s, duration_s)


def _both_forms(
    frame: av.VideoFrame, outline: Outline, keep_buffers: bool
) -> tuple[av.VideoFrame, av.VideoFrame]:
    """`TimedFrame.frame` and `native`. They differ for packed formats, such as UYVY."""
    standard = _standardised(frame, outline, keep_buffers)
    planar = _PLANAR_BY_CHROMA_SIZE.get(
        (frame.format.chroma_width(4), frame.format.chroma_height(4))
    )
    if planar is None or standard.format.name == frame.format.name:
        return standard, standard
    depth = "" if bit_depth(frame) <= 8 else "16le"
    return standard, frame.reformat(outline.width, outline.height, planar + depth)


def _standardised(frame: av.VideoFrame, outline: Outline, keep_buffers: bool) -> av.VideoFrame:
    layout = frame.format
    planar_yuv = layout.name.startswith("yuv") and layout.is_planar and not layout.is_big_endian
    if not planar_yuv or (frame.width, frame.height) != (outline.width, outline.height):
        converted = "yuv444p" if bit_depth(frame) <= 8 else "yuv444p16le"
        return frame.reformat(outline.width, outline.height, None if planar_yuv else converted)
    if keep_buffers:
        return frame
    # Areas that are never decoded show an old buffer. Which one must not depend on how long
    # the reader holds its frames, so the decoder gets each buffer back at once.
    copy = av.VideoFrame(frame.width, frame.height, layout.name)
    for index in range(len(frame.planes)):
        samples(copy, index)[:] = samples(frame, index)
    copy.pts, copy.time_base, copy.pict_type = frame.pts, frame.time_base, frame.pict_type
    copy.colorspace, copy.color_range = frame.colorspace, frame.color_range
    return copy
