"""A period's picture size, frame rate, bit rate and QP, and the coding score that they give."""

from collections import defaultdict
from dataclasses import dataclass, replace

from probe.quality.coding import coding_mos
from probe.quality.records import VideoFigures
from probe.video.damage.jobs import QpSample
from probe.video.frames.coded import TICKS_PER_S, CodedFrame
from probe.video.syntax.codec import Codec
from probe.video.syntax.header import Geometry
from probe.video.time.pace import PAUSE_S

_MOST_SIZES = 16
_REMEMBERED_SAMPLES = 16
"""Of each kind of frame, from earlier periods."""
_SLOWEST_VIDEO_FPS, _USUAL_FPS = 5, 25


@dataclass(slots=True)
class _Mean:
    total: float = 0.0
    count: float = 0

    def add(self, value: float) -> None:
        self.total += value
        self.count += 1


class QpOffsets:
    """How far the macroblocks' mean QP lies above the slices', for each kind of frame."""

    def __init__(self) -> None:
        self._earlier: defaultdict[str, _Mean] = defaultdict(_Mean)
        self._new: defaultdict[str, _Mean] = defaultdict(_Mean)

    def learn(self, sample: QpSample) -> None:
        self._new[sample.kind].add(sample.offset)

    def take(self, kinds: dict[str, _Mean]) -> float:
        """The sum of the offsets of a period's frames, which `kinds` counts.

        Frames that were not decoded get the mean of their kind, with the earlier periods' samples.
        """
        new, self._new = self._new, defaultdict(_Mean)
        for kind, samples in new.items():
            known = self._earlier[kind]
            kept = min(_REMEMBERED_SAMPLES / known.count, 1) if known.count else 0
            known.total = known.total * kept + samples.total
            known.count = known.count * kept + samples.count
        total = 0.0
        for kind, frames in kinds.items():
            sampled = min(new[kind].count, frames.count) if kind in new else 0
            total += sampled * _mean_of(new, kind)
            total += (frames.count - sampled) * _mean_of(self._earlier, kind)
        return total


def _mean_of(means: dict[str, _Mean], kind: str) -> float:
    """That of all kinds, if this one has no sample."""
    chosen = [means[kind]] if kind in means else means.values()
    return sum(each.total for each in chosen) / (sum(each.count for each in chosen) or 1)


class VideoTally:
    """Follows one video stream. Frames that were lost count for nothing, so loss lowers no rate."""

    def __init__(self, codec: Codec) -> None:
        self.offsets = QpOffsets()
        self._codec = codec
        self._latest_time = 0
        self._anchor_took_step = False
        self._figures = VideoFigures()
        self._begin_period()

    def _begin_period(self) -> None:
        self._ticks_by_size: dict[Geometry, float] = {}
        self._size: Geometry | None = None
        self._size_ticks = self._ticks = self._frames = 0.0
        self._bytes = 0
        self._slice_qps: defaultdict[str, _Mean] = defaultdict(_Mean)

    def take(self, frame: CodedFrame, *, starts_sequence: bool, may_be_still: bool) -> None:
        """In coded order. With `may_be_still`, a picture may stand for longer than its period."""
        step = 0 if starts_sequence else frame.time - self._latest_time
        if step >= 0:
            self._latest_time = frame.time
        if frame.lost:
            return
        geometry = frame.header.geometry
        if geometry is not self._size:
            self._end_size()
            self._size = geometry
        if step >= 0:
            self._anchor_took_step = may_be_still and step > PAUSE_S * TICKS_PER_S
        # Such a step holds the time of the B frames that follow the anchor.
        ticks = max(step, 0) if self._anchor_took_step else frame.period
        self._ticks += ticks
        self._size_ticks += ticks
        self._frames += 0.5 if geometry.pictures_are_fields else 1
        self._bytes += frame.coded_bytes + frame.side_bytes
        if frame.qp is not None:
            self._slice_qps[frame.kind].add(frame.qp)

    def take_figures(self) -> VideoFigures:
        """Since the last call. If no frame has come, the last picture is still on the screen."""
        self._end_size()
        if self._ticks > 0:
            geometry = max(self._ticks_by_size, key=self._ticks_by_size.__getitem__)
            width, height = geometry.shown
            seconds = self._ticks / TICKS_PER_S
            figures = VideoFigures(
                width,
                height * (2 if geometry.pictures_are_fields else 1),
                round(self._frames / seconds, 3),
                round(8 * self._bytes / 1000 / seconds, 1),
                self._mean_qp(),
            )
            self._figures = replace(figures, mos_coding=self._score(figures))
        self._begin_period()
        return self._figures

    def _end_size(self) -> None:
        sizes, size = self._ticks_by_size, self._size
        if size and (size in sizes or len(sizes) < _MOST_SIZES):
            sizes[size] = sizes.get(size, 0) + self._size_ticks
        self._size_ticks = 0.0

    def _mean_qp(self) -> float | None:
        kinds = self._slice_qps
        if not kinds:
            return None
        total = sum(each.total for each in kinds.values()) + self.offsets.take(kinds)
        mean = total / sum(each.count for each in kinds.values())
        return round(min(max(mean, 0.0), self._codec.highest_qp), 2)

    def _score(self, figures: VideoFigures) -> float | None:
        if not (figures.width and figures.height and figures.fps and figures.kbps):
            return None
        # Single pictures are not jerky video, so each is scored as if it were one frame of many.
        haste = _USUAL_FPS / figures.fps if figures.fps < _SLOWEST_VIDEO_FPS else 1
        return coding_mos(
            codec=self._codec.name,
            width=figures.width,
            height=figures.height,
            fps=figures.fps * haste,
            kbps=figures.kbps * haste,
            qp=figures.qp,
        )
