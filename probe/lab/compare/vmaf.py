"""VMAF with its default model, through the libvmaf filter of PyAV's FFmpeg."""

import gc
import json
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from tempfile import TemporaryDirectory

import av
import av.filter

from probe.errors import ProbeError
from probe.lab.compare.clip import bit_depth, samples

SMALLEST_SIDE = 64
_TIME_BASE = Fraction(1, 25)


def vmaf_available() -> bool:
    return "libvmaf" in av.filter.filters_available


class VmafFilter:
    """Takes every pair of frames, for the sake of the motion feature, and scores each `step`th."""

    def __init__(self, step: int) -> None:
        if not vmaf_available():
            raise ProbeError(
                "the FFmpeg libraries in this PyAV have no libvmaf; "
                "leave out vmaf, or install a PyAV that is built with it"
            )
        self._step = step
        self._folder = TemporaryDirectory(prefix="wmber-vmaf-")
        self._log = Path(self._folder.name) / "scores.json"
        self._graph: av.filter.Graph | None = None
        self._bits = 8
        self._count = 0

    def add(self, reference: av.VideoFrame, distorted: av.VideoFrame) -> None:
        if self._graph is None:
            self._bits = 8 if max(bit_depth(reference), bit_depth(distorted)) <= 8 else 10
            self._graph = self._build(self._luma_alone(reference))
        for position, frame in enumerate((distorted, reference)):
            self._graph.push(self._luma_alone(frame), at=position)
        self._count += 1
        _drain(self._graph)

    def finish(self) -> list[float]:
        """The scores of pairs 0, `step`, twice `step` and so on."""
        if self._graph is None:
            return []
        self._graph.push(None)
        _drain(self._graph)
        # The filter writes its log as it is freed, and PyAV's graph refers to itself.
        self._graph = None
        gc.collect()
        return [frame["metrics"]["vmaf"] for frame in json.loads(self._log.read_text())["frames"]]

    def close(self) -> None:
        if self._graph is not None:
            self._graph = None
            gc.collect()
        self._folder.cleanup()

    def _build(self, like: av.VideoFrame) -> av.filter.Graph:
        graph = av.filter.Graph()
        graph.threads = 1
        meter = graph.add(
            "libvmaf", log_path=str(self._log), log_fmt="json", n_subsample=str(self._step)
        )
        for position in range(2):
            source = graph.add_buffer(
                width=like.width, height=like.height, format=like.format, time_base=_TIME_BASE
            )
            source.link_to(meter, 0, position)
        meter.link_to(graph.add("buffersink"))
        graph.configure()
        return graph

    def _luma_alone(self, frame: av.VideoFrame) -> av.VideoFrame:
        """The model reads luma only, so any two layouts can be brought to one without scaling."""
        layout = "yuv420p" if self._bits == 8 else "yuv420p10le"
        plain = av.VideoFrame(frame.width, frame.height, layout)
        samples(plain, 0)[:] = samples(frame, 0) * 2.0 ** (self._bits - bit_depth(frame))
        samples(plain, 1)[:] = samples(plain, 2)[:] = 1 << (self._bits - 1)
        plain.pts, plain.time_base = self._count, _TIME_BASE
        return plain


def _drain(graph: av.filter.Graph) -> None:
    with suppress(av.BlockingIOError, av.EOFError):
        while True:
            graph.pull()
