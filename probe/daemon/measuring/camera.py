"""Takes the pictures for evidence, in the worker.

An alarm comes long after its frames were decoded, and decoding them again would cost as much as
measuring did. So each order's worst frame is pictured as it passes, and the daemon picks one.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import av

from probe.arrays import BoolArray, ByteArray, FloatArray
from probe.quality.scorer import Weighing, thumbnail
from probe.quality.snapshot import draw_damage, jpeg_within
from probe.video.damage.jobs import Measured, Result
from probe.video.picture import DecodedPicture

Weigh = Callable[[DecodedPicture, FloatArray], Weighing | None]


class _Worst(NamedTuple):
    weighing: Weighing
    picture: ByteArray
    damage: BoolArray


class Camera:
    def __init__(self, jpeg_bytes: int) -> None:
        self._jpeg_bytes = jpeg_bytes
        self._worst: _Worst | None = None

    def watching(self, weigh: Weigh) -> Weigh:
        def weigh_and_watch(picture: DecodedPicture, depth: FloatArray) -> Weighing | None:
            weighing = weigh(picture, depth)
            to_beat = self._worst.weighing.score.visible_share if self._worst else 0
            if weighing and weighing.score.visible_share > to_beat:
                self._worst = _Worst(weighing, thumbnail(picture.frame), depth > 0)
            return weighing

        return weigh_and_watch

    def attach_worst(self, results: list[Result[object]]) -> None:
        """`results` are those of all the frames that were watched since the last call."""
        worst, self._worst = self._worst, None
        for index, result in enumerate(results):
            if worst and isinstance(result, Measured) and result.measurement is worst.weighing:
                jpeg = jpeg_within(draw_damage(worst.picture, worst.damage), self._jpeg_bytes)
                results[index] = replace(result, measurement=replace(worst.weighing, jpeg=jpeg))

    def jpeg_of(self, frame: av.VideoFrame) -> bytes | None:
        return jpeg_within(thumbnail(frame), self._jpeg_bytes)
