"""Every reference metric of every re-created EPFL clip, cached so that a run can resume."""

import json
import time
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path

from tqdm import tqdm

from probe.arrays import FloatArray
from probe.lab.compare import Options, Reference, compare
from probe.lab.compare.clip import open_clip
from probe.lab.compare.names import EWPSNR_METRICS, PICTURE_METRICS
from tools.epfl import CACHE, RatedClip
from tools.face_model import face_model

VALUES = CACHE / "reference-metrics"


@dataclass(frozen=True, slots=True)
class Pass:
    """Metrics that share a decode. Steps are coprime with the GOP of 15 and the B run of 3."""

    metrics: tuple[str, ...]
    every: int


def _weighted(*weightings: str) -> tuple[str, ...]:
    return tuple(f"{metric}-{weighting}" for metric in PICTURE_METRICS for weighting in weightings)


PASSES = {
    "staq": Pass(("staq", "staq-matching"), 7),
    "pictures": Pass((*PICTURE_METRICS, "vmaf", *_weighted("itti", "achanta")), 4),
    "errors": Pass(("mse", "psnr", *EWPSNR_METRICS), 1),
    "probe": Pass(_weighted("probe"), 4),
}


@dataclass(frozen=True, slots=True)
class Values:
    """One pass over one clip."""

    metrics: dict[str, float]
    by_frame: dict[str, list[float]]
    motion_class: int | None


class _SharedReference(Reference):
    """Keeps its saliency maps, which ten distorted clips use."""

    def __init__(self, path: Path, options: Options) -> None:
        super().__init__(path, options)
        self._maps: dict[str, list[FloatArray]] = {}

    def saliency(self, weighting: str) -> Iterable[FloatArray]:
        if weighting not in self._maps:
            self._maps[weighting] = list(super().saliency(weighting))
        return self._maps[weighting]


def measure_pass(name: str, clips: Sequence[RatedClip]) -> list[Values]:
    chosen = PASSES[name]

    @cache
    def reference(path: Path) -> Reference:
        return _SharedReference(path, _options(path, chosen.every))

    values = []
    for clip in tqdm(clips, name, unit="clip", leave=False, disable=None):
        stored = VALUES / name / f"{clip.path.stem}.json"
        if not stored.exists():
            result = compare(reference(clip.reference), clip.path, chosen.metrics)
            frames = {name: list(r.by_frame.values()) for name, r in result.readings.items()}
            _store(stored, json.dumps(asdict(Values(result.metrics, frames, result.motion_class))))
        values.append(Values(**json.loads(stored.read_text())))
    return values


def cost_ms(metric: str, reference: Path, distorted: Path) -> float:
    """CPU time per frame for one metric alone, on every frame and with all its decoding."""
    stored = VALUES / "cost" / f"{metric}.json"
    if not stored.exists():
        options = _options(reference, 1)
        started = time.process_time()
        frames = compare(Reference(reference, options), distorted, [metric]).frames
        _store(stored, json.dumps(1000 * (time.process_time() - started) / len(frames)))
    return float(json.loads(stored.read_text()))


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
