"""The options that `calibrate` and `evaluate` share."""

import argparse
from pathlib import Path

from probe.lab.mos.curve import Scale
from probe.lab.mos.ratings import Ratings, read_ratings


def add_rating_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--scale",
        nargs=2,
        type=float,
        default=(1.0, 5.0),
        metavar=("WORST", "BEST"),
        help="the ends of the panel's scale (default: 1 5)",
    )
    parser.add_argument(
        "--score-column", default="mos", metavar="NAME", help="where the scores are (default: mos)"
    )
    parser.add_argument(
        "--face-model", type=Path, metavar="FILE", help="the face model, if not the installed one"
    )


def ratings_of(path: Path, arguments: argparse.Namespace) -> Ratings:
    return read_ratings(path, Scale(*arguments.scale), arguments.score_column)
