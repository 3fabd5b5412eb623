"""The most damaged frames of a stream, no two from the same moment."""

from dataclasses import dataclass

from probe.arrays import ByteArray
from probe.quality.records import FrameScore
from probe.quality.snapshot import draw_damage
from probe.report.overlay import draw_saliency
from probe.video.picture import FrameMaps

_APART_S = 1.0


@dataclass(frozen=True, slots=True)
class Moment:
    time_s: float
    score: FrameScore
    picture: ByteArray
    maps: FrameMaps

    def views(self) -> tuple[ByteArray, ByteArray, ByteArray]:
        """The picture as shown, with its damage, and with its saliency."""
        return (
            self.picture,
            draw_damage(self.picture, self.maps.damage),
            draw_saliency(self.picture, self.maps.saliency),
        )


class WorstMoments:
    """Keeps the `count` frames with the lowest WMBER among those that come with a picture."""

    def __init__(self, count: int) -> None:
        self.worst_first: list[Moment] = []
        self._count = count

    def offer(self, time_s: float, score: FrameScore, maps: FrameMaps | None) -> None:
        if maps is None or maps.thumbnail is None or not score.damaged_share:
            return
        near = [kept for kept in self.worst_first if time_s - kept.time_s < _APART_S]
        if all(score.wmber < kept.score.wmber for kept in near):
            moments = [kept for kept in self.worst_first if time_s - kept.time_s >= _APART_S]
            moments.append(Moment(time_s, score, maps.thumbnail, maps))
            self.worst_first = sorted(moments, key=lambda each: each.score.wmber)[: self._count]
