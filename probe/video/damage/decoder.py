"""One FFmpeg decoder, with control over what its picture buffers hold before it writes to them.

Where FFmpeg does not conceal, a lost region keeps whatever its buffer held. The decoder takes its
next buffer from a last-in, first-out pool, so we keep every frame until the decoder has let go of
it, and return one, prepared, just before each picture. If none is spare, FFmpeg makes a new one,
full of zeros, that we cannot reach in time. `stock_buffers` forestalls that.

To learn that it has let go, each packet carries a token as its `opaque` value. FFmpeg copies that
to the frame and we clear it on ours, so the token dies with the decoder's last reference.
"""

import weakref
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import av

from probe.video.damage.jobs import Detail
from probe.video.frames.coded import CodedFrame
from probe.video.limits import MAX_PICTURE_PIXELS
from probe.video.picture import buffers_needed
from probe.video.syntax.codec import Codec

_MAX_HELD_FRAMES = 40


class _Token:
    __slots__ = ("__weakref__", "serial")

    def __init__(self, serial: int | None) -> None:
        self.serial = serial


class Output(NamedTuple):
    serial: int
    """The one that its frame was sent with."""
    picture: av.VideoFrame


class Decoder:
    def __init__(self, codec: Codec, detail: Detail, *, conceal: bool) -> None:
        context = av.CodecContext.create(codec.name, "r")
        assert isinstance(context, av.VideoCodecContext)
        context.thread_count = 1
        context.options = _options(codec, detail, conceal=conceal)
        self._codec, self._context = codec, context
        self._tokens: dict[int, weakref.ref[_Token]] = {}
        self._in_use: list[tuple[weakref.ref[_Token], av.VideoFrame]] = []
        self._spares: list[av.VideoFrame] = []
        self.refused = False
        """Whether the last call met data that it could not decode at all."""

    @property
    def spare_buffers(self) -> int:
        self._reclaim()
        return len(self._spares)

    def holds(self, serial: int) -> bool:
        """Whether the frame sent as `serial` can still come out."""
        token = self._tokens.get(serial)
        return token is not None and token() is not None

    def stock_buffers(self, entry: CodedFrame) -> None:
        """Before decoding from `entry` on, get all the buffers that the stream will need at once.

        Each takes a picture to be decoded and given out, but an empty one will do.
        """
        packets = [entry.parameters + self._codec.empty_picture(entry.header)]
        while len(self._spares) < self._buffers_needed(entry.header.geometry.reference_frames):
            before = len(self._spares)
            self._send_frame(packets, _Token(None))
            self.stop()
            if len(self._spares) == before:
                break  # it makes no picture of this entry point

    def decode(
        self,
        packets: Sequence[bytes],
        serial: int | None,
        prepare: Callable[[av.VideoFrame], None] | None,
        *,
        busy: Sequence[av.VideoFrame] = (),
        reserve: int = 0,
    ) -> list[Output]:
        """Decode one frame. With a `serial` of None it never comes out.

        `prepare` writes to the buffer first. `busy` are earlier outputs that the caller still
        reads, and `reserve` is how many spare buffers to keep back for later frames.
        """
        self._reclaim()
        self._offer_buffer(prepare, busy, reserve)
        token = _Token(serial)
        self._tokens = {key: each for key, each in self._tokens.items() if each() is not None}
        if serial is not None:
            self._tokens[serial] = weakref.ref(token)
        self.refused = False
        return self._send_frame(packets, token)

    def stop(self) -> list[Output]:
        """Give up the frames still inside, and forget the references."""
        outputs = self._send(None)
        self._context.flush_buffers()
        self._tokens.clear()
        self._spares += (frame for _, frame in self._in_use)
        self._in_use.clear()
        return outputs

    def _buffers_needed(self, references: int) -> int:
        """The decoder knows the reorder depth once it has seen a picture."""
        return buffers_needed(references, self._context.reorder_depth)

    def _reclaim(self) -> None:
        self._spares += (frame for token, frame in self._in_use if token() is None)
        self._in_use = [each for each in self._in_use if each[0]() is not None]
        del self._in_use[:-_MAX_HELD_FRAMES], self._spares[:-_MAX_HELD_FRAMES]

    def _offer_buffer(
        self,
        prepare: Callable[[av.VideoFrame], None] | None,
        busy: Sequence[av.VideoFrame],
        reserve: int,
    ) -> None:
        """Let go of one spare frame. That returns its buffer to the top of FFmpeg's pool."""
        free = [i for i, frame in enumerate(self._spares) if not any(frame is b for b in busy)]
        if len(free) > reserve:
            frame = self._spares.pop(free[-1])
            if prepare:
                prepare(frame)

    def _send_frame(self, packets: Sequence[bytes], token: _Token) -> list[Output]:
        outputs = []
        for data in packets:
            if data:
                # A packet made from bytes would lack the padding that the decoder reads into.
                packet = av.Packet(len(data))
                packet.update(data)
                packet.opaque = token
                outputs += self._send(packet)
        return outputs

    def _send(self, packet: "av.Packet[Any] | None") -> list[Output]:
        try:
            frames = self._context.decode(packet)
        except av.FFmpegError:
            self.refused = True
            return []
        outputs = []
        for frame in frames:
            token, frame.opaque = frame.opaque, None
            if isinstance(token, _Token):
                self._in_use.append((weakref.ref(token), frame))
                if token.serial is not None:
                    self._tokens.pop(token.serial, None)
                    outputs.append(Output(token.serial, frame))
        return outputs


def _options(codec: Codec, detail: Detail, *, conceal: bool) -> dict[str, str]:
    options = {
        "flags": "+copy_opaque+output_corrupt",
        "flags2": "+showall" + ("+export_mvs" if detail.vectors else ""),
        # Guessing lost vectors reads stale buffers, so it would depend on where decoding began.
        "ec": "favor_inter" if conceal else "0",
        "skip_loop_filter": "default" if detail.deblock else "all",
        "export_side_data": "venc_params",
        "max_pixels": str(2 * MAX_PICTURE_PIXELS),
    }
    for name, value in (codec.viewer_options if conceal else codec.marker_options).items():
        is_flag = value.startswith("+")
        options[name] = options.get(name, "") + value if is_flag else value
    return options


def with_parameters(parameters: bytes, packets: list[bytes]) -> list[bytes]:
    """A frame's packets, with parameter sets in front of the first."""
    return [parameters + packets[0], *packets[1:]] if parameters else packets
