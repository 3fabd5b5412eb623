"""The values of metrics for rated clips: from the sheet, from the probe, or from `compare`."""

import itertools
import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np
from tqdm import tqdm

from probe.arrays import FloatArray
from probe.errors import ProbeError, UsageError
from probe.lab import compare
from probe.lab.gaze.fixations import Fixations, RecordedGaze, fixations_of, gaze_weights
from probe.lab.mos.clip_scores import ClipScores, pooled, reweighed, score_clip
from probe.lab.mos.evaluation import Metric
from probe.lab.mos.ratings import Ratings
from probe.lab.sheet import column_name, label
from probe.quality.mos_table import MEASURES, MosInput
from probe.quality.records import FrameScore
from probe.settings import Settings
from probe.video.picture import MACROBLOCK

PROBE_METRICS = ("impairment", *MEASURES)
GAZE_METRICS = {f"{measure}_gaze": measure for measure in MEASURES if measure != "damaged_share"}

_log = logging.getLogger(__name__)
_Item = TypeVar("_Item")


@dataclass(frozen=True, slots=True)
class Bench:
    """How clips are measured."""

    settings: Settings
    recipe: MosInput
    """What the metric `impairment` stands for."""
    comparing: compare.Options = field(default_factory=compare.Options)
    """For reference metrics. Its recorded gaze serves the probe's measures too."""


def column_impairments(ratings: Ratings, column: str) -> FloatArray:
    """One of `PROBE_METRICS` as reports give it, turned so that 0 is clean."""
    if column == "impairment":
        return ratings.sheet.numbers(column, low=0)
    values = ratings.sheet.numbers(column, 0, 1)
    return 1 - values if column.startswith("wmber") else values


def clip_impairments(ratings: Ratings, bench: Bench) -> tuple[FloatArray, str]:
    """The impairment of each clip, and the name of the saliency that was in use."""
    clips = (score_clip(clip, bench.settings) for clip in _progress(ratings.files("clip")))
    results = [(pooled(clip.frames, bench.recipe), clip.saliency) for clip in clips]
    return np.array([impairment for impairment, _ in results]), results[-1][1]


def default_metric_names(ratings: Ratings, bench: Bench) -> list[str]:
    """The columns of numbers, and the probe's own measures if `clip` names files."""
    names, sheet = ratings.metric_columns(), ratings.sheet
    if "clip" in sheet.columns:
        first_clip = sheet.texts("clip")[0]
        if not names or ratings.find_file(first_clip):
            names += [*PROBE_METRICS, *(GAZE_METRICS if bench.comparing.fixations else ())]
        else:
            _log.warning("there is no file %.300r, so only columns are judged", first_clip)
    if not names:
        raise ProbeError(
            f"{sheet.path} has nothing to judge; add a column of values or of 'clip' files"
        )
    return list(dict.fromkeys(names))


def gather_metrics(ratings: Ratings, names: Sequence[str], bench: Bench) -> list[Metric]:
    """A column of the same name comes first, so that values once measured can be reused."""
    found: dict[str, Metric] = {}
    for name in names:
        column = column_name(name)
        if column in ratings.sheet.columns and column in PROBE_METRICS:
            found[name] = Metric(name, column_impairments(ratings, column), is_impairment=True)
        elif column in ratings.sheet.columns:
            found[name] = Metric(name, ratings.sheet.numbers(column))
    own = [n for n in names if n not in found and n in (*PROBE_METRICS, *GAZE_METRICS)]
    others = [n for n in names if n not in found and n not in own]
    needy = GAZE_METRICS.keys() & own
    recorded = bench.comparing.recorded_gaze if needy else None  # read before any clip is scored
    if needy and recorded is None:
        raise UsageError(f"'{min(needy)}' needs recorded gaze; give it with --gaze")
    measured = _reference_metrics(ratings, others, bench) if others else []
    measured += _probe_metrics(ratings, own, bench, recorded) if own else []
    found |= {metric.name: metric for metric in measured}
    return [found[name] for name in names]


def _probe_metrics(
    ratings: Ratings, names: Sequence[str], bench: Bench, recorded: RecordedGaze | None
) -> list[Metric]:
    clips = ratings.files("clip")
    gaze = _gaze_on(ratings, recorded) if recorded else []
    values: dict[str, list[float]] = {name: [] for name in names}
    for index, clip in enumerate(_progress(clips)):
        scores = score_clip(clip, replace(bench.settings, keep_maps=bool(gaze)))
        gazed = _under_gaze(scores, gaze[index]) if gaze else []
        for name in names:
            recipe = (
                bench.recipe if name == "impairment" else MosInput(GAZE_METRICS.get(name, name))
            )
            values[name].append(pooled(gazed if name in GAZE_METRICS else scores.frames, recipe))
    return [Metric(name, np.array(values[name]), is_impairment=True) for name in names]


def _gaze_on(ratings: Ratings, recorded: RecordedGaze) -> list[Fixations]:
    """Each clip's own fixations, or else those recorded on its content."""
    clips = ratings.files("clip")
    return [
        recorded[content]
        if content in recorded and not recorded.keys() & {label(clip.name), label(clip.stem)}
        else fixations_of(recorded, clip)
        for clip, content in zip(clips, ratings.contents or [""] * len(clips), strict=True)
    ]


def _under_gaze(scores: ClipScores, fixations: Fixations) -> list[FrameScore]:
    times_s = itertools.accumulate((frame.duration_s for frame in scores.frames), initial=0.0)
    frames = list(scores.frames)
    for index, (maps, time_s) in enumerate(zip(scores.maps, times_s, strict=False)):
        if maps:
            height, width = (MACROBLOCK * count for count in maps.damage.shape)
            weights = gaze_weights(fixations, time_s, width, height)
            frames[index] = reweighed(frames[index], maps, weights)
    return frames


def _reference_metrics(ratings: Ratings, names: Sequence[str], bench: Bench) -> list[Metric]:
    if unknown := [name for name in names if name not in compare.METRIC_NAMES]:
        known = (*ratings.metric_columns(), *PROBE_METRICS, *GAZE_METRICS, *compare.METRIC_NAMES)
        raise UsageError(f"unknown metric '{unknown[0]}'; use one of {', '.join(known)}")
    pairs = list(zip(ratings.files("reference"), ratings.files("clip"), strict=True))
    rows = [
        compare.measure(reference, clip, names, bench.comparing)
        for reference, clip in _progress(pairs)
    ]
    return [Metric(name, _finite(np.array([row[name] for row in rows]))) for name in names]


def _finite(values: FloatArray) -> FloatArray:
    """An intact clip's infinite PSNR stands as the best finite one."""
    finite = values[np.isfinite(values)]
    return values.clip(finite.min(), finite.max()) if finite.size else np.zeros_like(values)


def _progress(clips: Sequence[_Item]) -> Iterable[_Item]:
    return tqdm(clips, unit="clip", leave=False, disable=None)
