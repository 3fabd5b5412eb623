"""An endless H.264 channel, cheap enough to make hours of."""

from fractions import Fraction
from functools import cache

import av
import numpy as np

FRAME_RATE = 25
_LOOP_FRAMES = 2 * FRAME_RATE
_TIME_BASE = Fraction(1, FRAME_RATE)


class _Sink:
    def __init__(self) -> None:
        self.data = bytearray()

    def write(self, data: bytes) -> int:
        self.data += data
        return len(data)


class Channel:
    """Two seconds are encoded once, and multiplexed again and again with rising time stamps."""

    def __init__(
        self, service_id: int = 1, video_pid: int = 0x100, size: tuple[int, int] = (320, 176)
    ) -> None:
        self._pictures = _encode(*size)
        self._sink = _Sink()
        options = {
            "mpegts_service_id": str(service_id),
            "mpegts_transport_stream_id": str(service_id),
            "mpegts_start_pid": str(video_pid),
            "flush_packets": "1",
        }
        self._muxer = av.open(self._sink, "w", "mpegts", options)
        self._muxer.metadata["service_name"] = f"Channel {service_id}"
        self._stream = self._muxer.add_mux_stream("h264", FRAME_RATE, width=size[0], height=size[1])
        self._count = 0

    def frames(self, count: int) -> bytes:
        """The transport stream of the next `count` frames."""
        for number in range(self._count, self._count + count):
            data, pts, dts, is_key = self._pictures[number % _LOOP_FRAMES]
            origin = FRAME_RATE + number - number % _LOOP_FRAMES
            packet = av.Packet(data)
            packet.stream, packet.time_base, packet.is_keyframe = self._stream, _TIME_BASE, is_key
            packet.pts, packet.dts = origin + pts, origin + dts
            self._muxer.mux(packet)
        self._count += count
        data, self._sink.data = bytes(self._sink.data), bytearray()
        return data


@cache
def _encode(width: int, height: int) -> list[tuple[bytes, int, int, bool]]:
    encoder = av.CodecContext.create("libx264", "w")
    encoder.width, encoder.height, encoder.pix_fmt = width, height, "yuv420p"
    encoder.time_base, encoder.framerate, encoder.thread_count = _TIME_BASE, 1 / _TIME_BASE, 1
    encoder.options = {"preset": "veryfast", "x264-params": "keyint=25:scenecut=0:bframes=2"}
    random = np.random.default_rng(0)
    blocks = random.integers(30, 220, (height // 8, width // 8, 3)).repeat(8, 0).repeat(8, 1)
    packets = []
    for number in range(_LOOP_FRAMES):
        picture = np.roll(blocks, 3 * number, axis=1) + random.integers(0, 24, (height, width, 1))
        frame = av.VideoFrame.from_ndarray(picture.astype(np.uint8), "rgb24")
        frame.pts = number
        packets += encoder.encode(frame)
    packets += encoder.encode(None)
    return [(bytes(p), p.pts or 0, p.dts or 0, p.is_keyframe) for p in packets]
