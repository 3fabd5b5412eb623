"""`wmber-probe evaluate`"""

import argparse
import json
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path

from tqdm import tqdm

from probe.cli.rating_options import add_rating_options, ratings_of
from probe.errors import ProbeError, UsageError
from probe.lab import attention, compare
from probe.lab.gaze.evaluation import SaliencyModel, score_video
from probe.lab.gaze.fixations import fixations_of, read_fixations
from probe.lab.mos.evaluation import Panel, look_up_all
from probe.lab.mos.rated_metrics import Bench, default_metric_names, gather_metrics
from probe.quality.mos_table import load_table
from probe.runtime.text import printable
from probe.saliency.faces import FaceDetector, open_detector
from probe.saliency.tracker import SALIENCY_NAMES, SaliencyTracker
from probe.settings import Settings

_FEWEST_RATINGS = 5
_PLOT_FORMATS = (".png", ".svg", ".pdf")

_Row = Mapping[str, str | float]


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "sheet", type=Path, metavar="FILE.csv", help="opinion scores, or fixations with --video"
    )
    parser.add_argument("--json", action="store_true", help="one JSON object in place of the table")
    parser.add_argument(
        "--saliency",
        action="append",
        choices=(*SALIENCY_NAMES, *attention.MODELS),
        help="the probe's map; with --video, a map to judge, and may be repeated",
    )
    add_rating_options(parser)
    scores = parser.add_argument_group("against opinion scores")
    scores.add_argument(
        "--metric",
        action="append",
        metavar="NAME",
        help="a column, a measure of the probe or a metric of 'compare'; may be repeated "
        "(default: the columns of numbers, and the probe's measures if there is a 'clip' column)",
    )
    scores.add_argument("--mos-table", type=Path, metavar="FILE", help="judge this table")
    scores.add_argument("--gaze", type=Path, metavar="FILE.csv", help="fixations to weight by")
    scores.add_argument("--plot", type=Path, metavar="FILE", help="a scatter plot: PNG, SVG or PDF")
    gaze = parser.add_argument_group("against recorded gaze")
    gaze.add_argument("--video", type=Path, nargs="+", action="extend", help="what the viewers saw")


def execute(arguments: argparse.Namespace) -> int:
    rows = _against_gaze(arguments) if arguments.video else _against_scores(arguments)
    print(json.dumps({"schema": 1, "results": rows}) if arguments.json else _table(rows))
    return 0


def _against_scores(arguments: argparse.Namespace) -> list[_Row]:
    saliency, *others = arguments.saliency or ["default"]
    if others or saliency not in SALIENCY_NAMES:
        raise UsageError(f"without --video, give one --saliency of {', '.join(SALIENCY_NAMES)}")
    if arguments.plot and arguments.plot.suffix.lower() not in _PLOT_FORMATS:
        raise UsageError(f"cannot draw {arguments.plot}; end it in {', '.join(_PLOT_FORMATS)}")
    ratings, table = ratings_of(arguments.sheet, arguments), load_table(arguments.mos_table)
    if len(ratings.mos) < _FEWEST_RATINGS:
        raise ProbeError(f"{arguments.sheet} has too few scores; give at least {_FEWEST_RATINGS}")
    settings = Settings(saliency=saliency, face_model=arguments.face_model)
    bench = Bench(settings, table.input, compare.Options(fixations=arguments.gaze))
    names = list(dict.fromkeys(arguments.metric or default_metric_names(ratings, bench)))
    panel = Panel(ratings.mos, ratings.contents, ratings.tolerance(), ratings.scale)
    judgements = []
    for metric in gather_metrics(ratings, names, bench):
        if metric.name == "impairment":
            predicted = look_up_all(table, metric.values)
            judgements.append(panel.judge_prediction(metric.name, "in use", "none", predicted))
        judgements += panel.judge(metric)
    if arguments.plot:
        from probe.lab.mos.scatter import save_scatter  # Matplotlib is slow to import.

        save_scatter(arguments.plot, judgements, panel)
    return [
        {
            "metric": j.metric,
            "mapping": j.mapping,
            "validation": j.validation,
            **asdict(j.agreement),
        }
        for j in judgements
    ]


def _against_gaze(arguments: argparse.Namespace) -> list[_Row]:
    if arguments.metric or arguments.mos_table or arguments.gaze or arguments.plot:
        raise UsageError("--metric, --mos-table, --gaze and --plot need scores; leave out --video")
    recorded = read_fixations(arguments.sheet)
    videos = {video: fixations_of(recorded, video) for video in arguments.video}
    names = list(dict.fromkeys(arguments.saliency or ["centre", "default"]))
    detector = open_detector(arguments.face_model)
    results = []
    for video, fixations in tqdm(videos.items(), unit="video", leave=False, disable=None):
        models = {name: _model(name, detector) for name in names}
        results.append(score_video(video, fixations, models))
    return [
        {
            "saliency": getattr(models[name], "name", name),
            "videos": len(results),
            "nss": statistics.fmean(result[name].nss for result in results),
            "auc": statistics.fmean(result[name].auc for result in results),
        }
        for name in names
    ]


def _model(name: str, detector: FaceDetector | None) -> SaliencyModel:
    return attention.MODELS[name]() if name in attention.MODELS else SaliencyTracker(name, detector)


def _table(rows: Sequence[_Row]) -> str:
    lines = [list(rows[0])]
    lines += [
        [f"{c:.3f}" if isinstance(c, float) else printable(str(c)) for c in r.values()]
        for r in rows
    ]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
