"""Judges a damage map against the truth: how a plain decode differs from the intact stream's."""

import io
from collections.abc import Iterator
from dataclasses import dataclass

import av
import numpy as np

from probe.arrays import BoolArray, ByteArray, FloatArray
from probe.pipeline import Pipeline
from probe.quality.records import FrameScore, Scores
from probe.settings import Settings
from probe.transport.records import Service
from probe.video.picture import MACROBLOCK, FrameMaps, plane_array

VISIBLE_MSE = 25


@dataclass(frozen=True, slots=True)
class Analysis:
    scores: Scores
    frames: list[FrameScore]
    damage: dict[int, BoolArray | None]
    """By presentation time, for damaged frames. None is the whole frame."""


@dataclass(frozen=True, slots=True)
class Agreement:
    visible: int
    """Macroblocks whose luma MSE is over 25."""
    visible_found: int
    marked: int
    marked_changed: int

    @property
    def recall(self) -> float | None:
        return self.visible_found / self.visible if self.visible else None

    @property
    def precision(self) -> float | None:
        return self.marked_changed / self.marked if self.marked else None


def analyse(stream: bytes, decode: str = "always", pid: int | None = None) -> Analysis:
    """The probe's findings on the video PID `pid`, or on the only one."""
    frames: list[FrameScore] = []
    damage: dict[int, BoolArray | None] = {}

    def note(service: Service, score: FrameScore, maps: FrameMaps | None) -> None:
        if pid in (None, service.video_pid):
            frames.append(score)
            if score.damaged_share:
                damage[score.pts] = maps.damage if maps else None

    pipeline = Pipeline(Settings(decode=decode, faces=False, keep_thumbnails=True), note)
    pipeline.feed(stream)
    pipeline.finish()
    services = pipeline.take_summary().services
    wanted = (
        each for each in services if each.scores.frames and pid in (None, each.service.video_pid)
    )
    return Analysis(next((each.scores for each in wanted), Scores()), frames, damage)


def plain_decode(stream: bytes, pid: int | None = None) -> dict[int, ByteArray]:
    """Luma by presentation time, from FFmpeg's own demultiplexer and concealment."""
    pictures: dict[int, ByteArray] = {}
    with av.open(io.BytesIO(stream), "r", "mpegts") as container:
        video = next(each for each in container.streams.video if pid in (None, each.id))
        video.codec_context.thread_count = 1
        if video.codec_context.name == "h264":
            video.codec_context.options = {"strict": "strict"}  # or it guesses its reorder depth
        period = round(90_000 / (video.average_rate or video.guessed_rate or 25))
        pts = None
        for frame in _frames(container.demux(video)):
            # A frame that lost its PES header is shown after the one before.
            pts = pts and pts + period if frame.pts is None else frame.pts
            if pts is not None:
                pictures[pts % (1 << 33)] = plane_array(frame, 0).copy()
    return pictures


def _frames(packets: Iterator["av.Packet[av.VideoStream]"]) -> Iterator[av.VideoFrame]:
    for packet in packets:
        try:
            yield from (frame for frame in packet.decode() if isinstance(frame, av.VideoFrame))
        except av.FFmpegError:
            continue


def judge(
    analysis: Analysis, intact: dict[int, ByteArray], seen: dict[int, ByteArray]
) -> Agreement:
    """Where `seen` lacks a frame, the one before stays on the screen."""
    counts = np.zeros(4, int)
    on_screen = None
    times = np.array(sorted(intact))
    # Broadcast timestamps jitter by a tick or two, which nobody can know of a lost frame.
    nearest = {pts: int(times[np.abs(times - pts).argmin()]) for pts in analysis.damage}
    damage = {near: analysis.damage[pts] for pts, near in nearest.items() if abs(near - pts) < 10}
    for pts in sorted(intact):
        on_screen = seen.get(pts, on_screen)
        if on_screen is None:
            continue
        if pts not in damage and np.array_equal(on_screen, intact[pts]):
            continue
        error = block_mse(on_screen, intact[pts])
        found = damage.get(pts, np.zeros(error.shape, bool))
        marked = np.ones(error.shape, bool) if found is None else found
        visible = error > VISIBLE_MSE
        counts += [each.sum() for each in (visible, visible & marked, marked, marked & (error > 0))]
    return Agreement(*map(int, counts))


def block_mse(first: ByteArray, second: ByteArray) -> FloatArray:
    squares = np.square(first.astype(np.int32) - second)
    squares = np.pad(squares, [(0, -size % MACROBLOCK) for size in squares.shape], mode="edge")
    rows = squares.reshape(-1, MACROBLOCK, squares.shape[1]).sum(1, np.int32)
    mse: FloatArray = rows.reshape(len(rows), -1, MACROBLOCK).sum(2) / MACROBLOCK**2
    return mse
