"""Print the table of docs/saliency.md: how well each map predicts recorded gaze, and its cost.

Run `python -m tools.gaze_table`. The fixations are those of Xu, Jiang, Sun, Ye and Wang,
"Learning to Detect Video Saliency with HEVC Features", IEEE TIP 26(1), 2017.
"""

import statistics
from collections.abc import Iterator
from pathlib import Path

from tqdm import tqdm

from probe.lab import attention
from probe.lab.gaze.evaluation import GazeScore, SaliencyModel, score_video
from probe.lab.gaze.fixations import fixations_of, read_fixations
from probe.lab.gaze.playback import play
from probe.saliency.papers import PAPER_NAMES
from probe.saliency.tracker import SaliencyTracker
from tools.corpus import corpus_path
from tools.face_model import face_detector
from tools.markdown import table

_BASELINE = "centre"
_TIMED_HEIGHT = 1080
_TIMED_PERIOD_S = 1 / 25


def gaze_table() -> Iterator[str]:
    root = corpus_path() / "gaze"
    recorded, videos = read_fixations(root / "fixations.csv"), sorted(root.glob("videos/*"))
    face_detector().detect(next(play(videos[0])).frame)  # Loading the model is no cost per frame.
    results = {
        video: score_video(video, fixations_of(recorded, video), _models())
        for video in tqdm(videos, unit="video", leave=False, disable=None)
    }
    timed = [results[video] for video in videos if _is_timed(video)]
    yield from table(
        ("Map", "NSS", "Above centre", "Clips above centre", "AUC", "ms per frame"),
        (_row(name, list(results.values()), timed) for name in _models()),
    )


def _models() -> dict[str, SaliencyModel]:
    papers = [SaliencyTracker(name, face_detector()) for name in (_BASELINE, *PAPER_NAMES)]
    defaults = [SaliencyTracker(), SaliencyTracker(detector=face_detector())]
    return {
        **{tracker.name: tracker for tracker in papers},
        **{name: model() for name, model in attention.MODELS.items()},
        **{tracker.name: tracker for tracker in defaults},
    }


def _is_timed(video: Path) -> bool:
    """1080p at 24 or 25 frames a second: faster clips spread the same work over more frames."""
    picture = next(play(video))
    return picture.frame.height == _TIMED_HEIGHT and picture.period_s >= _TIMED_PERIOD_S


def _row(
    name: str, results: list[dict[str, GazeScore]], timed: list[dict[str, GazeScore]]
) -> tuple[str, ...]:
    gains = [result[name].nss - result[_BASELINE].nss for result in results]
    return (
        f"`{name}`",
        f"{statistics.fmean(result[name].nss for result in results):.2f}",
        f"{statistics.fmean(gains):+.2f}",
        str(sum(gain > 0 for gain in gains)),
        f"{statistics.fmean(result[name].auc for result in results):.3f}",
        f"{statistics.fmean(result[name].cpu_ms_per_frame for result in timed):.2f}",
    )


if __name__ == "__main__":
    print(*gaze_table(), sep="\n")
