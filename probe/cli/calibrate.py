"""`wmber-probe calibrate`"""

import argparse
from dataclasses import asdict, replace
from pathlib import Path

from probe.cli.rating_options import add_rating_options, ratings_of
from probe.errors import ProbeError, UsageError
from probe.lab.mos.calibration import Sample, calibrate, samples_of
from probe.lab.mos.rated_metrics import PROBE_METRICS, Bench, clip_impairments, column_impairments
from probe.lab.mos.ratings import Ratings
from probe.quality.mos_table import (
    LARGEST_LOSS_EXPONENT,
    MEASURES,
    POOLING_NAMES,
    MosInput,
    MosTable,
    load_table,
    table_text,
)
from probe.saliency.tracker import SALIENCY_NAMES
from probe.settings import Settings


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scores",
        type=Path,
        metavar="SCORES.csv",
        help=f"columns: mos; clip or one of {', '.join(PROBE_METRICS)}; optionally content",
    )
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="TABLE")
    add_rating_options(parser)
    parser.add_argument("--extend", type=Path, metavar="TABLE", help="add to this table's scores")
    parser.add_argument("--source", metavar="TEXT", help="who rated what, for the table's record")
    parser.add_argument(
        "--without-scores", action="store_true", help="leave the scores out of the table"
    )
    group = parser.add_argument_group("the table's input (default: that of the shipped table)")
    group.add_argument("--measure", choices=tuple(MEASURES))
    group.add_argument("--pooling", choices=POOLING_NAMES)
    group.add_argument("--loss-exponent", type=_exponent, metavar="POWER")
    group.add_argument("--saliency", choices=SALIENCY_NAMES, default="default")


def execute(arguments: argparse.Namespace) -> int:
    ratings = ratings_of(arguments.scores, arguments)
    if arguments.output.exists() and arguments.output.samefile(arguments.scores):
        raise UsageError("the table would overwrite the scores; name another file with -o")
    if not arguments.output.parent.is_dir():
        raise ProbeError(f"there is no directory {arguments.output.parent}; create it or change -o")
    base = load_table(arguments.extend)
    samples = samples_of(base, arguments.extend) if arguments.extend else []
    earlier = base.provenance if arguments.extend else {}
    column = _value_column(ratings, arguments.measure or (base.input.measure if earlier else None))
    recipe = _recipe(column, base.input, arguments)
    if earlier and recipe != base.input:
        raise UsageError(
            f"{arguments.extend} has the input {asdict(base.input)}; give the same one"
        )
    saliency: str | None
    if column is None:
        settings = Settings(saliency=arguments.saliency, face_model=arguments.face_model)
        impairments, saliency = clip_impairments(ratings, Bench(settings, recipe))
    else:
        impairments, saliency = column_impairments(ratings, column), earlier.get("saliency")
    if earlier.get("saliency") not in (None, saliency):
        raise UsageError(
            f"{arguments.extend} was made with the saliency '{earlier['saliency']}', "
            f"not '{saliency}'; match it with --saliency and the face model"
        )
    contents = ratings.contents or [""] * len(impairments)
    samples += map(Sample, contents, impairments.tolist(), ratings.mos.tolist())
    table = calibrate(
        samples,
        recipe,
        source=arguments.source or earlier.get("source", "the operator's own scores"),
        saliency=saliency,
        keep_scores=not arguments.without_scores,
    )
    arguments.output.write_text(table_text(table), encoding="utf-8")
    print(_summary(table))
    return 0


def _value_column(ratings: Ratings, measure: str | None) -> str | None:
    """The column that holds the table's input, or None if the clips must be analysed."""
    columns = ratings.sheet.columns
    wanted = (measure, "impairment") if measure else PROBE_METRICS
    column = next((name for name in wanted if name in columns), None)
    if column is None and "clip" not in columns:
        raise ProbeError(
            f"{ratings.sheet.path} has nothing to calibrate; "
            f"add a column named clip or {' or '.join(wanted)}"
        )
    return column


def _recipe(column: str | None, base: MosInput, arguments: argparse.Namespace) -> MosInput:
    given = {k: v for k in asdict(base) if (v := getattr(arguments, k, None)) is not None}
    if column is None or column == "impairment":
        return replace(base, **given)
    if replace(MosInput(column), **given) != MosInput(column):
        raise UsageError(
            f"the column '{column}' is a plain mean; give clips to pool in another way"
        )
    return MosInput(column)


def _exponent(text: str) -> float:
    try:
        if 0 <= float(text) <= LARGEST_LOSS_EXPONENT:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"'{text}' is no number from 0 to {LARGEST_LOSS_EXPONENT}")


def _summary(table: MosTable) -> str:
    record, recipe, held_out = table.provenance, table.input, table.provenance["held_out"]
    return (
        f"input       {recipe.measure}, {recipe.pooling} pooling, "
        f"loss exponent {recipe.loss_exponent:g}\n"
        f"scores      {record['clips']}\n"
        f"MOS         {table.points[0].mos:.2f} when clean, "
        f"{table.points[-1].mos:.2f} at the worst rated damage\n"
        f"held out    Pearson {held_out['pearson']:.3f}, Spearman {held_out['spearman']:.3f}, "
        f"RMSE {held_out['rmse']:.3f} ({record['validation']})"
    )
