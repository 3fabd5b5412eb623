"""`wmber-probe watch`."""

import argparse
import io
import logging
import sys
import time
from collections.abc import Callable, Iterable, Mapping

from rich.console import Console
from rich.live import Live

from probe.cli.broker_options import add_broker_options, broker_settings
from probe.cli.roster_options import add_roster_options, roster_limits
from probe.fleet.label_filter import LabelFilter
from probe.fleet.live import follow_fleet
from probe.fleet.receiver import ReceiverView
from probe.fleet.roster import Roster
from probe.fleet.screen import screen
from probe.fleet.subscription import Subscription
from probe.fleet.ticker import HEADING, Ticker
from probe.fleet.ticks import ticks_until_signal

_REFRESH_S = 0.5

_View = Callable[[], list[ReceiverView]]


def configure(parser: argparse.ArgumentParser) -> None:
    add_broker_options(parser)
    add_roster_options(parser)
    parser.add_argument(
        "--label",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="show only receivers with this label; repeat it for other names or further values",
    )


def execute(arguments: argparse.Namespace) -> int:
    roster = Roster(roster_limits(arguments))
    subscription = follow_fleet(broker_settings(arguments), roster)
    label_filter = LabelFilter(arguments.label)

    def view() -> list[ReceiverView]:
        return label_filter.chosen(roster.view())

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    console = Console()
    with ticks_until_signal(_REFRESH_S) as ticks:
        try:
            if sys.stdout.isatty() and not console.is_dumb_terminal:
                _show_table(console, view, roster.outcomes, subscription, ticks)
            else:
                _print_lines(view, subscription, ticks)
        finally:
            subscription.stop()
    return 0


def _show_table(
    console: Console,
    view: _View,
    outcomes: Mapping[str, int],
    subscription: Subscription,
    ticks: Iterable[None],
) -> None:
    if sys.stderr.isatty():
        # A log line would tear the table, whose first line tells of the broker anyway.
        logging.getLogger("probe").setLevel(logging.ERROR)
    subscription.start()
    with Live(console=console, screen=True, auto_refresh=False) as live:
        for _ in ticks:
            subscription.check()
            table = screen(
                view(),
                outcomes,
                problem=subscription.problem,
                size=console.size,
                unicode=not console.options.ascii_only,
            )
            live.update(table, refresh=True)


def _print_lines(view: _View, subscription: Subscription, ticks: Iterable[None]) -> None:
    ticker = Ticker()
    subscription.start()
    print(HEADING, flush=True)
    for _ in ticks:
        subscription.check()
        if news := ticker.news(view(), time.time()):
            print("\n".join(news), flush=True)
