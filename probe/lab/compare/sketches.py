"""Thumbnails that tell which moment of a clip a frame shows."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import av
import numpy as np
from av.video.reformatter import VideoReformatter

from probe.arrays import ByteArray, FloatArray
from probe.lab.compare.clip import TimedFrame
from probe.video.picture import plane_array

SKETCH_SHAPE = (18, 32)
_ROUNDING_NOISE = 0.05
_FLAT_DEVIATION = 4.0


@dataclass(frozen=True, slots=True)
class Sketch:
    time_s: float
    luma: ByteArray


class Sketcher:
    """Draws the sketches of one clip, and keeps the scaler's tables from frame to frame."""

    def __init__(self) -> None:
        self._scaler = VideoReformatter()

    def draw(self, timed: TimedFrame) -> Sketch:
        rows, columns = SKETCH_SHAPE
        small: av.VideoFrame = self._scaler.reformat(
            timed.frame, columns, rows, interpolation="AREA", threads=1
        )
        return Sketch(timed.time_s, plane_array(small, 0).copy())


def sketched(frames: Iterable[TimedFrame]) -> Iterator[Sketch]:
    return map(Sketcher().draw, frames)


def patterns(sketches: Iterable[Sketch]) -> FloatArray:
    """One row per sketch, without its mean brightness."""
    rows = np.array([sketch.luma.ravel() for sketch in sketches], np.float32)
    return np.asarray(rows - rows.mean(axis=1, keepdims=True))


def unlikeness(first: FloatArray, second: FloatArray) -> FloatArray:
    """The patterns' mean squared difference; as a logarithm, so that ruined frames count little."""
    return np.asarray(np.log(np.square(first - second).mean(axis=-1) + _ROUNDING_NOISE))


def are_unrelated(first: FloatArray, second: FloatArray) -> bool:
    """Whether both sets of patterns show something, and none in one resembles any in the other."""
    shown = [rows[rows.std(axis=1) > _FLAT_DEVIATION] for rows in (first, second)]
    if not all(len(rows) for rows in shown):
        return False
    ours, theirs = (rows / np.linalg.norm(rows, axis=1, keepdims=True) for rows in shown)
    return bool((ours @ theirs.T).max() < 0.5)
