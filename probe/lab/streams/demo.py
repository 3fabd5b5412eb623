"""Makes a stream in memory, damages it at several levels, and scores each."""

import io
from collections.abc import Iterator
from dataclasses import dataclass, replace

import av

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
    """Its service is numbered and named after the level."""


def make_stream(frames: int = FRAMES, encoder: str | None = None) -> bytes:
    """The scene in a transport stream: by default H.264, or MPEG-2 where PyAV lacks x264."""
    encoder = encoder or ("libx264" if "libx264" in av.codecs_available else "mpeg2video")
    options = {"g": str(FRAME_RATE), "bf": "2", "threads": "1", **ENCODERS[encoder]}
    file = io.BytesIO()
    with av.open(file, "w", "mpegts", options={"mpegts_start_pid": str(_VIDEO_PID)}) as container:
        container.metadata["service_name"] = "Balloon"
        stream = container.add_stream(encoder, FRAME_RATE, options)
        assert isinstance(stream, av.VideoStream)
        stream.width, stream.height, stream.pix_fmt = WIDTH, HEIGHT, "yuv420p"
        for picture in draw_scene(frames):
            container.mux(stream.encode(av.VideoFrame.from_ndarray(picture, "rgb24")))
        container.mux(stream.encode(None))
    return file.getvalue()


def run_trials(stream: bytes, on_frame: FrameListener | None = None) -> Iterator[Trial]:
    """`on_frame` gets pictures with the damaged frames."""
    for number, loss_rate in enumerate(LOSS_RATES, 1):
        yield _trial(stream, number, loss_rate, on_frame)


def _trial(stream: bytes, number: int, loss_rate: float, on_frame: FrameListener | None) -> Trial:
    name = f"{100 * loss_rate:g}% packet loss" if loss_rate else "No loss"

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
