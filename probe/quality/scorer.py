"""From the video stage's findings on a frame to its score."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from probe.arrays import ByteArray, FloatArray
from probe.quality import wmber
from probe.quality.records import FrameScore
from probe.saliency.faces import FaceDetector
from probe.saliency.tracker import SaliencyTracker
from probe.video.damage.frame_damage import FrameDamage
from probe.video.frames.coded import TICKS_PER_S
from probe.video.picture import DecodedPicture, FrameMaps, plane_array

if TYPE_CHECKING:
    import av

TYPICAL_GRADIENT = 0.03
"""Stands in for eq. 8 in an estimate: it was 0.02 to 0.06 on ten captures."""
_THUMBNAIL_WIDTH = 480


@dataclass(frozen=True, slots=True)
class Weighing:
    """What is kept of a decoded picture."""

    score: FrameScore
    """Without the frame's time, type and losses."""
    maps: FrameMaps | None
    jpeg: bytes | None = None
    """Where evidence is wanted, a few frames have their picture, with the damage marked."""


def weighed(frame: FrameScore, maps: FrameMaps) -> FrameScore:
    """`frame` with the scores that its maps give."""
    damage, saliency, gradient = maps.damage, maps.saliency, maps.gradient
    return replace(
        frame,
        damaged_share=np.count_nonzero(damage) / damage.size,
        wmber=wmber.wmber(damage, gradient, saliency),
        wmber_normalised=wmber.wmber_normalised(damage, gradient, saliency),
        salient_share=wmber.weighted_share(damage, saliency),
        visible_share=wmber.visible_share(maps.depth, gradient, saliency),
    )


class Scorer:
    """Scores the frames of one video stream."""

    def __init__(
        self,
        saliency: str,
        detector: FaceDetector | None,
        *,
        keep_maps: bool = False,
        keep_thumbnails: bool = False,
    ) -> None:
        self.saliency = SaliencyTracker(saliency, detector)
        # Scores must not depend on which clean frames were decoded, so those get a tracker apart.
        self._clean_saliency = SaliencyTracker(saliency, detector)
        self._keep_maps, self._keep_thumbnails = keep_maps, keep_thumbnails
        self._shared: tuple[object, FrameMaps] | None = None
        """The last picture's maps, for further frames that it stands for."""
        self._next_pts = 0.0

    def weigh(self, picture: DecodedPicture, depth: FloatArray) -> Weighing | None:
        damaged = depth.any()
        if not damaged and not self._keep_maps:
            return None
        key = picture.identity, damaged
        if picture.identity is not None and self._shared and self._shared[0] == key:
            maps = replace(self._shared[1], depth=depth)
        else:
            maps = FrameMaps(
                depth,
                (self.saliency if damaged else self._clean_saliency).weigh(picture),
                wmber.block_gradient(plane_array(picture.frame, 0)),
                thumbnail(picture.frame) if damaged and self._keep_thumbnails else None,
            )
            self._shared = key, maps
        keep = self._keep_maps or self._keep_thumbnails
        return Weighing(weighed(FrameScore(0, 0, None), maps), maps if keep else None)

    def score(self, damage: FrameDamage[Weighing]) -> FrameScore:
        frame, reach, weighing = damage.frame, damage.reach, damage.measurement
        losses = reach.losses
        pts = round(self._next_pts) if frame.pts is None else frame.pts
        self._next_pts = (self._next_pts if frame.pts is None else pts) + frame.period
        duration_s = frame.period / TICKS_PER_S
        kind = None if frame.lost else frame.header.type
        if frame.lost or damage.frozen:
            return unseen_frame(pts, duration_s, kind, losses, estimated=damage.estimated)
        if weighing and weighing.score.damaged_share:
            return replace(
                weighing.score, pts=pts, duration_s=duration_s, type=kind, losses=max(losses, 1)
            )
        if damage.estimated and reach.share:
            return FrameScore(
                pts,
                duration_s,
                kind,
                damaged_share=reach.share,
                wmber=1 - TYPICAL_GRADIENT * reach.salient_share,
                wmber_normalised=1 - reach.salient_share,
                salient_share=reach.salient_share,
                losses=losses,
                estimated=True,
                visible_share=reach.visible_share,
            )
        return FrameScore(pts, duration_s, kind, estimated=damage.estimated)


def unseen_frame(
    pts: int, duration_s: float, kind: str | None, losses: int, *, estimated: bool = False
) -> FrameScore:
    """A frame in whose place the viewer sees an older one. With no `kind`, it was lost."""
    return FrameScore(
        pts,
        duration_s,
        kind,
        lost=kind is None,
        damaged_share=1.0,
        wmber=0.0,
        wmber_normalised=0.0,
        salient_share=1.0,
        losses=losses,
        estimated=estimated,
        visible_share=1.0,
    )


def thumbnail(frame: "av.VideoFrame") -> ByteArray:
    width = min(frame.width, _THUMBNAIL_WIDTH)
    height = max(round(frame.height * width / frame.width), 1)
    small = frame.reformat(width, height, "rgb24", interpolation="AREA", threads=1)
    return small.to_ndarray().astype(np.uint8)
