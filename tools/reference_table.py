"""Print the table of docs/compare.md: every reference metric beside the probe's MOS.

Run `python -m tools.reference_table`. It resumes where it was stopped; `--redo` measures again,
and `--only` and `--cif` keep to some passes and clips.
"""

import argparse
import shutil
import subprocess
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np

from probe.arrays import FloatArray
from probe.lab.compare import METRIC_NAMES
from probe.lab.compare.ewpsnr import fit_pooling_weights, weighted_pooling
from probe.lab.compare.names import STAQ_OPINIONS
from probe.lab.compare.staq.mapping import fit_mapping
from probe.lab.mos.agreement import content_folds
from probe.lab.mos.clip_scores import pooled, score_clip
from probe.lab.mos.curve import TOLERANCE, Scale
from probe.lab.mos.evaluation import BY_CONTENT, Judgement, Metric, Panel
from probe.quality.mos_table import load_table
from probe.settings import Settings
from tools import epfl_scores
from tools.epfl import LARGE_CONTENTS, SCALE, RatedClip, recreate
from tools.face_model import face_model
from tools.markdown import table
from tools.reference_values import PASSES, VALUES, Values, cost_ms, measure_pass

_TIMED_FRAMES = 129
"""Over VQM's 4 s, and ending on a frame that MOVIE reads."""


@dataclass(frozen=True, slots=True)
class Row:
    label: str
    every: int | None
    judgement: Judgement
    cost_ms: float | None


class Bench:
    """Judges metrics on the clips, always with each content predicted from the other eight."""

    def __init__(self, clips: Sequence[RatedClip]) -> None:
        scale, contents = Scale(*SCALE), [clip.content for clip in clips]
        self._mos = scale.to_mos(np.array([clip.mos for clip in clips]))
        self._panel = Panel(self._mos, contents, TOLERANCE, scale)
        folds = content_folds(contents)
        self._left_out = [folds == fold for fold in np.unique(folds)]

    def by_table(self, values: Sequence[float], *, is_impairment: bool = False) -> Judgement:
        """Through the mapping that `calibrate` makes."""
        judgements = self._panel.judge(Metric("", np.array(values), is_impairment))
        return next(j for j in judgements if (j.mapping, j.validation) == ("table", BY_CONTENT))

    def by_fuzzy_mapping(self, staq: Sequence[Values], score: str) -> Judgement:
        values = np.array([clip.metrics[score] for clip in staq])
        classes = np.array([clip.motion_class for clip in staq])
        predicted = np.empty(len(staq))
        for held in self._left_out:
            mapping = fit_mapping(values[~held], classes[~held], self._mos[~held])
            predicted[held] = list(map(mapping.score, values[held], classes[held]))
        return self._judged(predicted)

    def by_fitted_pooling(self, ewpsnr: Sequence[FloatArray]) -> Judgement:
        predicted = np.empty(len(ewpsnr))
        for held in self._left_out:
            training = [ewpsnr[index] for index in np.flatnonzero(~held)]
            weights = fit_pooling_weights(training, self._mos[~held])
            judgement = self.by_table([weighted_pooling(clip, weights) for clip in ewpsnr])
            predicted[held] = self._panel.scale.to_mos(judgement.predicted[held])
        return self._judged(predicted)

    def late_share(self, ewpsnr: Sequence[FloatArray]) -> float:
        """How much of the fitted pooling weight lies on the second half of the clips."""
        weights = fit_pooling_weights(ewpsnr, self._mos)
        return float(weights[len(weights) // 2 :].sum())

    def _judged(self, predicted: FloatArray) -> Judgement:
        return self._panel.judge_prediction("", "", BY_CONTENT, predicted)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--redo", nargs="+", default=[], choices=[*PASSES, "cost"])
    parser.add_argument("--only", nargs="+", choices=PASSES, help="and not the probe's MOS")
    parser.add_argument(
        "--cif", action="store_true", help="the 60 small clips, a third of the work"
    )
    arguments = parser.parse_args()
    for name in arguments.redo:
        shutil.rmtree(VALUES / name, ignore_errors=True)
    clips = [c for c in recreate() if not (arguments.cif and c.content in LARGE_CONTENTS)]
    bench = Bench(clips)
    passes = {name: measure_pass(name, clips) for name in arguments.only or PASSES}
    sample = next(clip for clip in clips if (clip.content, clip.loss_percent) == ("foreman", 5))
    timed = _opening(sample.reference), _opening(sample.path)

    rows = [] if arguments.only else list(_probe_rows(bench, clips, timed[1]))
    rows += _metric_rows(bench, passes, timed)
    header = ("Metric", "Every", "Pearson", "Spearman", "RMSE", "ms per frame")
    print(*table(header, map(_cells, rows)), sep="\n", end="\n\n")
    if staq := passes.get("staq"):
        classes = {c.content: v.motion_class for c, v in zip(clips, staq, strict=True)}
        print(f"STAQ's motion classes: {classes}")
    if errors := passes.get("errors"):
        print(f"Fitted pooling weight on the second half: {bench.late_share(_ewpsnr(errors)):.0%}")


def _ewpsnr(errors: Sequence[Values]) -> list[FloatArray]:
    return [np.array(clip.by_frame["ewpsnr"]) for clip in errors]


def _cells(row: Row) -> list[str]:
    found, cost = row.judgement.agreement, f"{row.cost_ms:.1f}" if row.cost_ms else ""
    figures = f"{found.pearson:.3f}", f"{found.spearman:.3f}", f"{found.rmse:.2f}"
    return [row.label, str(row.every or ""), *figures, cost]


def _probe_rows(bench: Bench, clips: Sequence[RatedClip], timed: Path) -> Iterator[Row]:
    recipe, directory = load_table(None).input, epfl_scores.cache_directory()
    impairments = [
        pooled(epfl_scores.frame_scores(clip.path, directory)[epfl_scores.DEFAULT], recipe)
        for clip in clips
    ]
    settings = Settings(face_model=face_model())
    started = time.process_time()
    frames = score_clip(timed, settings).frames
    cost = 1000 * (time.process_time() - started) / len(frames)
    yield Row("The probe's MOS", 1, bench.by_table(impairments, is_impairment=True), cost)
    rates = [clip.loss_percent for clip in clips]
    yield Row("Nominal loss rate", None, bench.by_table(rates, is_impairment=True), None)


def _metric_rows(
    bench: Bench, passes: dict[str, list[Values]], timed: tuple[Path, Path]
) -> Iterator[Row]:
    for metric, (name, values) in product(METRIC_NAMES, passes.items()):
        metrics, every = PASSES[name].metrics, PASSES[name].every
        if metric in metrics:
            judgement = bench.by_table([clip.metrics[metric] for clip in values])
            yield Row(f"`{metric}`", every, judgement, cost_ms(metric, *timed))
        if metric in metrics and metric == "ewpsnr-weighted":
            judgement = bench.by_fitted_pooling(_ewpsnr(values))
            yield Row(f"`{metric}`, fitted", every, judgement, cost_ms(metric, *timed))
        if (score := STAQ_OPINIONS.get(metric, "")) in metrics:
            judgement = bench.by_fuzzy_mapping(values, score)
            yield Row(f"`{metric}`", every, judgement, cost_ms(score, *timed))


def _opening(clip: Path) -> Path:
    target = VALUES / f"opening-{clip.name}"
    command = ["ffmpeg", "-v", "error", "-nostdin", "-y", "-i", str(clip), "-c", "copy"]
    subprocess.run([*command, "-frames:v", str(_TIMED_FRAMES), str(target)], check=True)
    return target


if __name__ == "__main__":
    main()
