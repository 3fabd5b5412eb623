"""Video in any other file that FFmpeg opens, in the form that a demultiplexer hands on."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO

import av
from av.bitstream import BitStreamFilterContext
from av.container import InputContainer

from probe.errors import ProbeError
from probe.transport.records import Gap, Pes, Service
from probe.video.frames.coded import TICKS_PER_S
from probe.video.limits import MAX_PICTURE_PIXELS
from probe.video.syntax.registry import CODECS

_STREAM = 0
# These formats store no presentation times; FFmpeg makes some up, in coded order.
_UNTIMED_FORMATS = frozenset(("avi", "h264", "hevc", "mpegvideo"))
_TEXT_AS_VIDEO = frozenset(("tty", "bin", "xbin", "adf", "idf"))
_REMEDY = "give a transport stream, a packet capture or a video file"


class ContainedVideo:
    """The first video stream of a file."""

    def __init__(self, container: InputContainer, name: str) -> None:
        cover = av.stream.Disposition.attached_pic
        streams = [s for s in container.streams.video if not s.disposition & cover]
        kind = container.format.name
        still = kind == "image2" or kind.endswith("_pipe")
        if not streams or still or kind in _TEXT_AS_VIDEO:
            raise ProbeError(f"{name} holds no video; {_REMEDY}")
        self._container, self._stream = container, streams[0]
        self._timed = kind not in _UNTIMED_FORMATS
        context = self._stream.codec_context
        codec = context.codec.canonical_name if context else "unknown"
        self.codec = "mpeg2video" if codec == "mpeg1video" else codec
        self.service = Service(None, None, _STREAM, self.codec)
        rate = self._stream.guessed_rate
        self.frame_rate = float(rate) if rate and 1 <= rate <= 300 else None

    def packets(self) -> Iterator[Pes]:
        """Start-code streams with times in 90 kHz ticks. A fault in the file ends them."""
        if self.codec not in CODECS:
            return
        codec, stream = CODECS[self.codec], self._stream
        to_start_codes = BitStreamFilterContext(codec.start_code_filter, stream)
        parameters = stream.codec_context.extradata or b""
        if parameters.startswith((b"\0\0\1", b"\0\0\0\1")):
            yield Pes(_STREAM, parameters)
        for packet in self._demux():
            pts, dts = (self._ticks(time) for time in (packet.pts, packet.dts))
            size = packet.size
            try:
                data = b"".join(bytes(each) for each in to_start_codes.filter(packet))
            except av.FFmpegError:
                # Keep the gap out of the picture before, which is whole: put it in filler data.
                yield Pes(_STREAM, codec.filler, gaps=(Gap(len(codec.filler), size),))
            else:
                yield Pes(_STREAM, data, pts, dts)

    def _demux(self) -> Iterator["av.Packet[av.VideoStream]"]:
        try:
            yield from (packet for packet in self._container.demux(self._stream) if packet.size)
        except av.FFmpegError:
            return

    def _ticks(self, time: int | None) -> int | None:
        base = self._stream.time_base
        if time is None or base is None or not self._timed:
            return None
        return (2 * time * base.numerator * TICKS_PER_S // base.denominator + 1) // 2


@contextmanager
def open_contained_video(file: BinaryIO, name: str) -> Iterator[ContainedVideo]:
    # An empty whitelist keeps a playlist from making FFmpeg open other files or the network.
    options = {"protocol_whitelist": "none", "max_pixels": str(2 * MAX_PICTURE_PIXELS)}
    try:
        container = av.open(file, "r", options=options, metadata_errors="replace")
    except (av.FFmpegError, ValueError) as error:
        piped = "" if file.seekable() else " (an MP4 file cannot be read from a pipe)"
        raise ProbeError(f"{name} is in no known video format{piped}; {_REMEDY}") from error
    with container:
        yield ContainedVideo(container, name)
