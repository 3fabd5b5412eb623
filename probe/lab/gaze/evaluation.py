"""How well saliency models predict recorded gaze on a video."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from probe.arrays import FloatArray
from probe.errors import ProbeError
from probe.lab.gaze.fixations import Fixations, auc, nss
from probe.lab.gaze.playback import play
from probe.video.picture import DecodedPicture


class SaliencyModel(Protocol):
    def weigh(self, picture: DecodedPicture) -> FloatArray:
        """A map on the picture's macroblock grid."""


@dataclass(frozen=True, slots=True)
class GazeScore:
    """Means over the frames at which somebody looked."""

    nss: float
    auc: float
    cpu_ms_per_frame: float


def score_video(
    video: Path, fixations: Fixations, models: Mapping[str, SaliencyModel]
) -> dict[str, GazeScore]:
    """Show one decode of the video to all the models, which must not have seen another."""
    scores: dict[str, list[tuple[float, float]]] = {name: [] for name in models}
    cpu_s = dict.fromkeys(models, 0.0)
    frames = 0
    for picture in play(video):
        frames += 1
        points = fixations.at(picture.time_s, picture.frame.width, picture.frame.height)
        for name, model in models.items():
            started = time.process_time()
            saliency = model.weigh(picture)
            cpu_s[name] += time.process_time() - started
            if len(points):
                scores[name].append((nss(saliency, points), auc(saliency, points)))
    if not all(scores.values()):
        raise ProbeError(
            f"no fixation falls on a picture of {video}; "
            "give times in milliseconds from its first frame and places in its pixels"
        )
    means = {name: np.mean(rows, 0).tolist() for name, rows in scores.items()}
    return {name: GazeScore(m[0], m[1], 1000 * cpu_s[name] / frames) for name, m in means.items()}
