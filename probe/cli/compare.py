"""`wmber-probe compare REFERENCE DISTORTED`"""

import argparse
import math
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import TypeVar

from probe.cli.rating_options import add_rating_options, ratings_of
from probe.errors import UsageError
from probe.lab.compare import METRIC_NAMES, Options, Reference, compare, output
from probe.lab.compare.fitting import FITTERS
from probe.lab.compare.staq.features import save_features

Number = TypeVar("Number", int, float)

_DEFAULT_METRICS = ("psnr", "ssim")


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("reference", metavar="REFERENCE", type=Path, nargs="?", help="a video or STAQ features")
    add("distorted", metavar="DISTORTED", type=Path, nargs="?", help="the video to score")
    add(
        "--metric",
        dest="metrics",
        action="append",
        type=str.lower,
        choices=METRIC_NAMES,
        metavar="NAME",
        help=f"may be repeated (default psnr and ssim): {', '.join(METRIC_NAMES)}",
    )
    add("--json", action="store_true", help="print one JSON object in place of the table")
    add("--frames", type=Path, metavar="FILE.csv", help="write each frame's values")
    add("--every", type=_within(int, 1, 10_000), metavar="N", help="score every Nth frame only")

    add = parser.add_argument_group("alignment").add_argument
    add("--pid", type=_within(_integer, 0, 0x1FFF), help="the reference's video PID")
    add(
        "--offset",
        dest="offset_s",
        type=_within(float, -math.inf, math.inf),
        metavar="SECONDS",
        help="how far into the reference the distorted video begins (default: find out)",
    )
    add("--shortest", action="store_true", help="stop where the distorted video ends")

    add = parser.add_argument_group("recorded gaze").add_argument
    add("--fixations", type=Path, metavar="FILE.csv", help="default: fixations.csv by REFERENCE")
    add("--fixations-of", metavar="VIDEO", help="the reference's name in the fixations")
    add(
        "--fovea",
        dest="fovea_deg",
        type=_within(float, 0.1, 90),
        metavar="DEGREES",
        help="the deviation of EWPSNR's Gaussians (default 2)",
    )
    add("--pooling-weights", type=Path, metavar="FILE.json", help="for ewpsnr-weighted")

    add = parser.add_argument_group("STAQ").add_argument
    add("--save-features", type=Path, metavar="FILE.npz", help="to stand in for REFERENCE later")
    add("--staq-mapping", type=Path, metavar="FILE.json", help="for staq-mos or staq-mended-mos")

    add = parser.add_argument_group("fitting, in place of REFERENCE and DISTORTED").add_argument
    add("--fit", type=Path, metavar="SCORES.csv", help=f"fit --metric {' or '.join(FITTERS)}")
    add("-o", "--output", type=Path, metavar="FILE.json", help="where the fit goes")
    add_rating_options(parser)


def execute(arguments: argparse.Namespace) -> int:
    _check_outputs(arguments)
    given = {field.name: getattr(arguments, field.name, None) for field in fields(Options)}
    given["progress"] = not arguments.fit  # a fit counts clips instead
    options = Options(**{name: value for name, value in given.items() if value is not None})
    if arguments.fit or arguments.output:
        _fit(arguments, options)
    else:
        _compare(arguments, options)
    return 0


def _fit(arguments: argparse.Namespace, options: Options) -> None:
    metric, *others = arguments.metrics or [None]
    unused = (arguments.reference, arguments.frames, arguments.save_features, arguments.json)
    if others or metric not in FITTERS or any(unused) or not (arguments.fit and arguments.output):
        raise UsageError(
            f"a fit takes --fit SCORES.csv, -o FILE and one --metric, {' or '.join(FITTERS)}; "
            "give those, and no video or other output"
        )
    print(FITTERS[metric](ratings_of(arguments.fit, arguments), options, arguments.output))


def _compare(arguments: argparse.Namespace, options: Options) -> None:
    if arguments.reference is None or not (arguments.distorted or arguments.save_features):
        raise UsageError("give REFERENCE and DISTORTED; see 'wmber-probe compare --help'")
    reference = Reference(arguments.reference, options)
    if arguments.save_features:
        save_features(reference.features, arguments.save_features)
    if arguments.distorted:
        default = ["staq"] if reference.is_reduced else _DEFAULT_METRICS
        comparison = compare(reference, arguments.distorted, arguments.metrics or default)
        if arguments.frames:
            output.write_frames(comparison, arguments.frames)
        print(output.as_json(comparison) if arguments.json else output.as_table(comparison))


def _check_outputs(arguments: argparse.Namespace) -> None:
    """Fail before the long work, and before an input is overwritten."""
    paths = {name: path for name, path in vars(arguments).items() if isinstance(path, Path)}
    for name in paths.keys() & {"frames", "save_features", "output"}:
        path = paths.pop(name)
        if not path.parent.is_dir():
            raise UsageError(f"cannot write {path}: no such directory; create it first")
        if any(path.resolve() == other.resolve() for other in paths.values()):
            raise UsageError(f"{path} is named twice; write to another file")


def _integer(text: str) -> int:
    return int(text, 16 if text.lower().startswith("0x") else 10)


def _within(read: Callable[[str], Number], low: float, high: float) -> Callable[[str], Number]:
    def number(text: str) -> Number:
        value = read(text)
        if not (low <= value <= high and math.isfinite(value)):
            raise argparse.ArgumentTypeError(f"{text!r} is no number between {low} and {high}")
        return value

    return number
