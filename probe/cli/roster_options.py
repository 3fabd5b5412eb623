"""The options that say how long, and how many, receivers are remembered."""

import argparse
import math

from probe.errors import UsageError
from probe.fleet.roster import RosterLimits


def add_roster_options(parser: argparse.ArgumentParser) -> None:
    defaults = RosterLimits()
    group = parser.add_argument_group("receivers")
    group.add_argument(
        "--silent-after",
        type=float,
        metavar="SECONDS",
        help="drop a receiver's scores after this long without a report "
        "(default: three of its intervals, at least 30)",
    )
    group.add_argument(
        "--forget-after",
        type=float,
        default=defaults.forget_after_s,
        metavar="SECONDS",
        help="stop listing a silent or offline receiver (default: %(default)d)",
    )
    group.add_argument(
        "--max-services",
        type=int,
        default=defaults.max_services,
        metavar="COUNT",
        help="how many services to follow over all receivers (default: %(default)d)",
    )


def roster_limits(arguments: argparse.Namespace) -> RosterLimits:
    for name in ("silent_after", "forget_after", "max_services"):
        value = getattr(arguments, name)
        if value is not None and not 0 < value < math.inf:
            raise UsageError(f"--{name.replace('_', '-')} is {value}; give a positive number")
    return RosterLimits(arguments.silent_after, arguments.forget_after, arguments.max_services)
