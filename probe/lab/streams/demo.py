"""Makes a stream in memory, spoils it on the way and at the source, and scores each result."""

import io
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, repeat

import av
import numpy as np

from probe.arrays import ByteArray
from probe.lab.streams.impair import Impairer, Impairment
from probe.lab.streams.scene import HEIGHT, WIDTH, draw_scene
from probe.pipeline import FrameListener, Pipeline
from probe.quality.records import FrameScore
from probe.settings import Settings
from probe.summary import ServiceSummary
from probe.transport.counters import TransportCounters
from probe.transport.packets import PACKET_BYTES
from probe.transport.records import Service
from probe.video.picture import FrameMaps

FRAME_RATE = 25
FRAMES = 100
LOSS_RATES = (0.0, 0.001, 0.005, 0.03)

_VIDEO_PID = 0x100
_SEED = 3
_STARVED_RATE, _BLACK_S = "60k", 8
_SPARED_SHARE = 0.15
"""The stream opens intact, so that every level starts from the same picture."""
ENCODERS = {
    "libx264": {"preset": "veryfast", "slices": "8", "b": "1200k"},
    "libx265": {"preset": "ultrafast", "x265-params": "log-level=none:pools=none"},
    "mpeg2video": {"b": "1500k"},
}


@dataclass(frozen=True, slots=True)
class Trial:
    loss_rate: float
    dropped_packets: int
    transport: TransportCounters
    result: ServiceSummary
    """Its service is numbered and named after the trial."""


def make_stream(frames: int = FRAMES, encoder: str | None = None) -> bytes:
    """The scene in a transport stream: by default H.264, or MPEG-2 where PyAV lacks x264."""
    return _encode(draw_scene(frames), encoder)


def run_trials(stream: bytes, on_frame: FrameListener | None = None) -> Iterator[Trial]:
    """`on_frame` gets pictures with the damaged frames."""
    for number, loss_rate in enumerate(LOSS_RATES, 1):
        name = f"{100 * loss_rate:g}% packet loss" if loss_rate else "No loss"
        yield _trial(stream, number, name, loss_rate, on_frame)


def run_source_trials(on_frame: FrameListener | None = None) -> Iterator[Trial]:
    """Two streams that lose no packet, and are bad all the same."""
    scene = list(draw_scene(2 * FRAME_RATE))
    black = repeat(np.zeros_like(scene[0]), _BLACK_S * FRAME_RATE)
    streams = {
        "Starved encode": _encode(scene, b=_STARVED_RATE),
        "Black source": _encode(chain(scene, black)),
    }
    for number, (name, stream) in enumerate(streams.items(), len(LOSS_RATES) + 1):
        yield _trial(stream, number, name, 0.0, on_frame)


def _encode(pictures: Iterable[ByteArray], encoder: str | None = None, **changes: str) -> bytes:
    encoder = encoder or ("libx264" if "libx264" in av.codecs_available else "mpeg2video")
    options = {"g": str(FRAME_RATE), "bf": "2", "threads": "1", **ENCODERS[encoder], **changes}
    file = io.BytesIO()
    with av.open(file, "w", "mpegts", options={"mpegts_start_pid": str(_VIDEO_PID)}) as container:
        container.metadata["service_name"] = "Balloon"
        stream = container.add_stream(encoder, FRAME_RATE, options)
        assert isinstance(stream, av.VideoStream)
        stream.width, stream.height, stream.pix_fmt = WIDTH, HEIGHT, "yuv420p"
        for picture in pictures:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(picture, "rgb24")))
        container.mux(stream.encode(None))
    return file.getvalue()


def _trial(
    stream: bytes, number: int, name: str, loss_rate: float, on_frame: FrameListener | None
) -> Trial:
    def label(service: Service) -> Service:
        return replace(service, service_id=number, name=name)

    def relay(service: Service, score: FrameScore, maps: FrameMaps | None) -> None:
        if on_frame:
            on_frame(label(service), score, maps)

    pipeline = Pipeline(Settings(faces=False, keep_thumbnails=on_frame is not None), relay)
    impairer = Impairer(Impairment(loss_rate, pids=frozenset({_VIDEO_PID})), _SEED)
    spared = int(len(stream) * _SPARED_SHARE) // PACKET_BYTES * PACKET_BYTES
    pipeline.feed(stream[:spared] + b"".join(impairer.apply([stream[spared:]])))
    pipeline.finish()
    summary = pipeline.take_summary()
    (result,) = summary.services
    assert summary.transport is not None
    labelled = replace(result, service=label(result.service))
    return Trial(loss_rate, impairer.damage.dropped_packets, summary.transport, labelled)
