"""Every reference metric of every re-created EPFL clip, cached so that a run can resume."""

import json
import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from tqdm import tqdm

from probe.lab.compare import Options, Reference, compare, compare_each
from probe.lab.compare.clip import open_clip
from probe.lab.compare.names import (
    EWPSNR_METRICS,
    MOVIE_METRICS,
    PICTURE_METRICS,
    VQM_METRICS,
    split_name,
)
from tools.epfl import CACHE, RatedClip
from tools.face_model import face_model

VALUES = CACHE / "reference-metrics"


@dataclass(frozen=True, slots=True)
class Pass:
    """Metrics that share a decode. Steps are coprime with the GOP of 15 and the B run of 3."""

    metrics: tuple[str, ...]
    every: int


def _weighted(metrics: Sequence[str], *weightings: str) -> tuple[str, ...]:
    return tuple(f"{metric}-{weighting}" for metric in metrics for weighting in weightings)


PASSES = {
    "staq": Pass(("staq", "staq-matching", "staq-mended"), 7),
    "pictures": Pass((*PICTURE_METRICS, "vmaf", *_weighted(PICTURE_METRICS, "itti", "achanta")), 4),
    "errors": Pass(("mse", "psnr", *EWPSNR_METRICS), 1),
    "probe": Pass(_weighted(PICTURE_METRICS, "probe"), 4),
    "vqm": Pass(("vqm", *_weighted(VQM_METRICS, "itti", "achanta", "probe")), 1),
    "movie": Pass((*MOVIE_METRICS, *_weighted(MOVIE_METRICS, "itti", "achanta", "probe")), 8),
}


@dataclass(frozen=True, slots=True)
class Values:
    """One pass over one clip."""

    metrics: dict[str, float]
    by_frame: dict[str, list[float]]
    motion_class: int | None


def measure_pass(name: str, clips: Sequence[RatedClip]) -> list[Values]:
    """The clips of one content go in step, so that its reference is analysed once."""
    chosen = PASSES[name]
    stored = {clip.path: VALUES / name / f"{clip.path.stem}.json" for clip in clips}
    due = [clip for clip in clips if not _holds(stored[clip.path], chosen.metrics)]
    references = dict.fromkeys(clip.reference for clip in due)
    for path in tqdm(references, name, unit="content", leave=False, disable=None):
        paths = [clip.path for clip in due if clip.reference == path]
        results = compare_each(Reference(path, _options(path, chosen.every)), paths, chosen.metrics)
        for distorted, result in zip(paths, results, strict=True):
            frames = {name: list(r.by_frame.values()) for name, r in result.readings.items()}
            values = Values(result.metrics, frames, result.motion_class)
            _store(stored[distorted], json.dumps(asdict(values)))
    return [Values(**json.loads(path.read_text())) for path in stored.values()]


def cost_ms(metric: str, reference: Path, distorted: Path) -> float:
    """CPU time per frame for one metric alone, on every frame and with all its decoding."""
    index, _ = split_name(metric)
    if index in MOVIE_METRICS:  # one computation gives all three
        metric = metric.replace(index, "movie")
    stored = VALUES / "cost" / f"{metric}.json"
    if not stored.exists():
        options = _options(reference, 1)
        started = time.process_time()
        frames = compare(Reference(reference, options), distorted, [metric]).frames
        _store(stored, json.dumps(1000 * (time.process_time() - started) / len(frames)))
    return float(json.loads(stored.read_text()))


def _holds(stored: Path, metrics: Sequence[str]) -> bool:
    return stored.exists() and set(metrics) <= json.loads(stored.read_text())["metrics"].keys()


def _options(reference: Path, every: int) -> Options:
    return Options(every=every, fixations=_centre_gaze(reference), face_model=face_model())


def _centre_gaze(video: Path) -> Path:
    """Nobody's gaze was recorded on these clips, so EWPSNR gets a stare at the centre."""
    outline = open_clip(video).outline
    path = VALUES / f"centre-{video.stem}.csv"
    _store(path, f"start_ms,duration_ms,x,y\n0,60000,{outline.width // 2},{outline.height // 2}\n")
    return path


def _store(path: Path, text: str) -> None:
    """All or nothing, since a run may be stopped at any time."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(".part")
    partial.write_text(text)
    partial.replace(path)
