"""The pictures of an intact video, timed by counting frames at the nominal rate."""

from collections.abc import Iterator
from pathlib import Path

import av
from av.video.frame import PictureType

from probe.errors import ProbeError
from probe.video.picture import DecodedPicture

_MAX_B_RUN = 16
_FALLBACK_RATE = 25


def play(path: Path) -> Iterator[DecodedPicture]:
    """Every picture in display order, with its motion vectors and its references' distances."""
    try:
        with av.open(path) as container:
            if not container.streams.video:
                raise ProbeError(f"{path} has no video; name a video file")
            stream = container.streams.video[0]
            stream.codec_context.options = {"flags2": "+export_mvs"}
            stream.codec_context.thread_count = 1
            period_s = 1 / float(stream.guessed_rate or stream.average_rate or _FALLBACK_RATE)
            shown = 0
            for run in _runs(container.decode(stream)):
                for place, frame in enumerate(run, 1):
                    past_s, future_s = place * period_s, max(len(run) - place, 1) * period_s
                    yield DecodedPicture(
                        _planar(frame), shown * period_s, period_s, past_s, future_s
                    )
                    shown += 1
    except av.FFmpegError as error:
        raise ProbeError(f"cannot decode {path}: {error.strerror}; name an intact video") from error


def _runs(frames: Iterator[av.VideoFrame]) -> Iterator[list[av.VideoFrame]]:
    """Each I or P picture, after the B pictures that are shown just before it."""
    run: list[av.VideoFrame] = []
    for frame in frames:
        run.append(frame)
        if frame.pict_type != PictureType.B or len(run) > _MAX_B_RUN:
            yield run
            run = []
    yield run


def _planar(frame: av.VideoFrame) -> av.VideoFrame:
    is_yuv = frame.format.name.startswith("yuv") and frame.format.is_planar
    return frame if is_yuv else frame.reformat(format="yuv420p")
