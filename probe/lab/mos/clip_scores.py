"""The probe's scores of a rated clip, frame by frame, to be pooled in any way afterwards."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from probe.analysis import analyze_recording
from probe.arrays import FloatArray
from probe.errors import ProbeError
from probe.quality.mos_table import MosInput
from probe.quality.pooling import ImpairmentPool
from probe.quality.records import FrameScore
from probe.quality.scorer import weighed
from probe.settings import Settings
from probe.transport.records import Service
from probe.video.picture import FrameMaps


@dataclass(frozen=True, slots=True)
class ClipScores:
    frames: list[FrameScore]
    maps: list[FrameMaps | None]
    """Those of the damaged frames, if the settings keep them."""
    saliency: str


def score_clip(clip: Path, settings: Settings) -> ClipScores:
    """Analyse a clip that holds one video, decoding every picture."""
    frames: list[FrameScore] = []
    maps: list[FrameMaps | None] = []

    def keep(_: Service, frame: FrameScore, frame_maps: FrameMaps | None) -> None:
        frames.append(frame)
        maps.append(frame_maps if frame.damaged_share else None)

    summary = analyze_recording(str(clip.absolute()), replace(settings, decode="always"), keep)
    scored = [service for service in summary.services if service.scores.frames]
    if len(scored) != 1:
        raise ProbeError(f"{clip} has {len(scored)} videos to score; rate clips that have one")
    return ClipScores(frames, maps, scored[0].saliency or settings.saliency)


def pooled(frames: Iterable[FrameScore], recipe: MosInput) -> float:
    """The frames as one period's impairment."""
    pool = ImpairmentPool(recipe)
    for frame in frames:
        pool.add(frame)
    return pool.value()


def reweighed(frame: FrameScore, maps: FrameMaps, saliency: FloatArray) -> FrameScore:
    """A frame's score under another saliency. A lost or frozen frame keeps its own."""
    return weighed(frame, replace(maps, saliency=saliency)) if frame.wmber else frame
