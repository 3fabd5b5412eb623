"""Rebuild the default MOS table from the EPFL clips, and print the figures of docs/mos.md.

Run `python -m tools.mos_table`. Human scores, re-created stimuli: see `tools.epfl`.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from statistics import fmean

import numpy as np

from probe.arrays import FloatArray
from probe.lab.mos.calibration import Sample, calibrate
from probe.lab.mos.clip_scores import pooled
from probe.lab.mos.curve import TOLERANCE, Scale
from probe.lab.mos.evaluation import BY_CONTENT, TEN_FOLDS, Metric, Panel
from probe.quality.mos_table import (
    DEFAULT_TABLE,
    POOLING_NAMES,
    MosInput,
    MosTable,
    table_text,
)
from probe.quality.records import FrameScore
from tools.epfl import SCALE, RatedClip, recreate
from tools.epfl_scores import DEFAULT, PARTIAL, cache_directory, frame_scores
from tools.face_model import face_model
from tools.markdown import table

RECIPE = MosInput("visible_share", "mean", loss_exponent=0.25)

_SOURCE = (
    "EPFL-PoliMI database (De Simone, Naccari, Tagliasacchi, Dufaux, Tubaro and Ebrahimi, QoMEX "
    "2009 and ICASSP 2010): human scores, re-created stimuli. For research use only; calibrate on "
    "your own panel for any other."
)
_ASSUMPTIONS = (
    "The panel's scale of 0 to 5 maps linearly to 1 to 5.",
    "The curve holds for HD, other codecs and lost pictures; the clips are CIF and 4CIF H.264 "
    "with lost slices.",
)

_Scores = Sequence[dict[str, list[FrameScore]]]


def _impairments(scores: _Scores, recipe: MosInput, saliency: str = DEFAULT) -> FloatArray:
    return np.array([pooled(clip[saliency], recipe) for clip in scores])


def _metrics(clips: Sequence[RatedClip], scores: _Scores) -> Iterator[tuple[str, FloatArray]]:
    values = partial(_impairments, scores)
    yield "**The default MOS**", values(RECIPE)
    yield "The same by `--decode partial`", values(RECIPE, PARTIAL)
    yield "The same without faces", values(RECIPE, "default")
    yield "The same with flat saliency", values(RECIPE, "flat")
    for pooling in POOLING_NAMES[1:]:
        yield f"The same with `{pooling}` pooling", values(replace(RECIPE, pooling=pooling))
    yield "Nominal loss rate", np.array([clip.loss_percent for clip in clips])
    for measure in ("damaged_share", "salient_share", "wmber_normalised"):
        yield f"`{measure}`", values(MosInput(measure))
    for saliency in scores[0]:
        if saliency != PARTIAL:
            yield f"`wmber`, saliency `{saliency}`", values(MosInput("wmber"), saliency)


def _row(panel: Panel, name: str, values: FloatArray) -> list[str]:
    judged = panel.judge(Metric(name, values, is_impairment=True))
    by = {(each.mapping, each.validation): each.agreement for each in judged}
    own = by["table", BY_CONTENT]
    others = (by["cubic", BY_CONTENT].pearson, by["table", TEN_FOLDS].pearson)
    figures = (own.pearson, own.spearman, own.rmse, own.outlier_ratio, *others)
    return [name, *(f"{figure:.3f}" for figure in figures)]


def _rises(clips: Sequence[RatedClip], impairments: FloatArray, fitted: MosTable) -> list[str]:
    """The contents on which the mean MOS does not fall at every step of the loss rate."""
    groups: dict[str, dict[float, list[float]]] = defaultdict(lambda: defaultdict(list))
    for clip, impairment in zip(clips, impairments, strict=True):
        groups[clip.content][clip.loss_percent].append(fitted.look_up(impairment)[0])
    return [
        content
        for content, by_rate in groups.items()
        if any(
            fmean(by_rate[a]) <= fmean(by_rate[b]) for a, b in itertools.pairwise(sorted(by_rate))
        )
    ]


def _unfitted(fitted: MosTable, scores: _Scores, mos: FloatArray) -> Iterator[list[str]]:
    """How each method does with the table as it is shipped, which is fitted to the twins."""
    twins, own = (
        np.array([fitted.look_up(each)[0] for each in _impairments(scores, RECIPE, name)])
        for name in (DEFAULT, PARTIAL)
    )
    for name, found, truth in (
        ("The twins against the viewers", twins, mos),
        ("`partial` against the viewers", own, mos),
        ("`partial` against the twins", own, twins),
    ):
        errors = found - truth
        pearson = np.corrcoef(found, truth)[0, 1]
        yield [name, f"{pearson:.3f}", f"{np.abs(errors).mean():.3f}", f"{errors.mean():+.3f}"]


def main() -> None:
    clips, scale = recreate(), Scale(*SCALE)
    face_model()
    with ProcessPoolExecutor() as pool:
        measure = partial(frame_scores, directory=cache_directory())
        scores = list(pool.map(measure, [clip.path for clip in clips]))
    mos, contents = scale.to_mos(np.array([c.mos for c in clips])), [c.content for c in clips]
    impairments = _impairments(scores, RECIPE)
    fitted = calibrate(
        list(map(Sample, contents, impairments.tolist(), mos.tolist())),
        RECIPE,
        source=_SOURCE,
        saliency=DEFAULT,
        assumptions=_ASSUMPTIONS,
        keep_scores=False,
    )
    DEFAULT_TABLE.write_text(table_text(fitted), encoding="utf-8")
    panel = Panel(mos, contents, TOLERANCE, scale)
    header = ("Input", "Pearson", "Spearman", "RMSE", "Outliers", "Cubic", "Ten folds")
    print(*table(header, (_row(panel, *metric) for metric in _metrics(clips, scores))), sep="\n")
    header_unfitted = ("With the shipped table", "Pearson", "Mean error", "Bias")
    print("", *table(header_unfitted, _unfitted(fitted, scores, mos)), sep="\n")
    rises = ", ".join(_rises(clips, impairments, fitted)) or "none"
    print(f"\nContents on which MOS does not fall as loss rises: {rises}")


if __name__ == "__main__":
    main()
