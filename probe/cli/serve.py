"""`wmber-probe serve`."""

import argparse
import logging
from pathlib import Path

from probe.cli.broker_options import add_broker_options, broker_settings
from probe.cli.listen_address import listen_address
from probe.cli.roster_options import add_roster_options, roster_limits
from probe.fleet.incidents.feed import Feed
from probe.fleet.page.access import Access
from probe.fleet.page.app import make_app
from probe.fleet.page.board import Board
from probe.fleet.page.server import listening_socket, serving, url_of
from probe.fleet.ticks import ticks_until_signal
from probe.runtime.text import read_password

_TICK_S = 0.5

_log = logging.getLogger(__name__)


def configure(parser: argparse.ArgumentParser) -> None:
    add_broker_options(parser)
    page = parser.add_argument_group("page")
    page.add_argument(
        "--listen", default="127.0.0.1:8480", metavar="HOST:PORT", help="default: %(default)s"
    )
    add = page.add_mutually_exclusive_group().add_argument
    add("--page-password-file", type=Path, metavar="FILE", help="its first line is the password")
    add("--no-page-password", action="store_true", help="allow other machines in without one")
    page.add_argument(
        "--allow-host",
        action="append",
        default=[],
        metavar="NAME",
        help="a name by which browsers may reach a page that has no password; may be repeated",
    )
    add_roster_options(parser)


def execute(arguments: argparse.Namespace) -> int:
    host, port = listen_address(arguments.listen)
    password_file = arguments.page_password_file
    names = frozenset(name.lower().removesuffix(".") for name in (host, *arguments.allow_host))
    access = Access(read_password(password_file) if password_file else None, names)
    board = Board(roster_limits(arguments))
    feed = Feed(broker_settings(arguments), board.take, ("event", "evidence"))

    def broker_problem() -> str | None:
        return feed.problem or (None if feed.connected else "has not answered yet")

    may_be_public = bool(password_file or arguments.no_page_password)
    listener = listening_socket(host, port, loopback_only=not may_be_public)
    app = make_app(board, access, broker_problem)
    with ticks_until_signal(_TICK_S) as ticks, serving(app, listener):
        _log.info("serving the fleet page at %s", url_of(listener))
        feed.start()
        try:
            for _ in ticks:
                feed.check()
                board.advance(connected=feed.connected)
        finally:
            feed.stop()
    return 0
