"""`wmber-probe incidents`."""

import argparse
import os
import sys
from pathlib import Path

from probe.cli.broker_options import add_broker_options, broker_settings
from probe.cli.listen_address import listen_address
from probe.errors import UsageError
from probe.fleet.incidents.announcer import Announcer
from probe.fleet.incidents.grouper import MAX_RECEIVERS
from probe.fleet.incidents.lines import json_line, readable_line
from probe.fleet.incidents.service import IncidentService, Output
from probe.fleet.incidents.webhook import Webhook
from probe.fleet.ticks import ticks_until_signal
from probe.runtime.text import read_password

_TICK_S = 0.5


def configure(parser: argparse.ArgumentParser) -> None:
    add_broker_options(parser)
    parser.add_argument(
        "--max-receivers",
        type=int,
        default=MAX_RECEIVERS,
        metavar="COUNT",
        help="how many to follow (default: %(default)d)",
    )
    outputs = parser.add_argument_group("outputs")
    add = outputs.add_argument
    add("--json", action="store_true", help="print JSON lines on a terminal too")
    add("--no-publish", action="store_true", help="do not publish on PREFIX/incidents")
    add("--listen", metavar="HOST:PORT", help="serve Prometheus metrics at /metrics")
    either = outputs.add_mutually_exclusive_group().add_argument
    either("--webhook", metavar="URL", help="post each opening and closing there, as JSON")
    either("--webhook-file", type=Path, metavar="FILE", help="holds that URL, if it is a secret")
    add("--webhook-token-file", type=Path, metavar="FILE", help="a bearer token for the webhook")


def execute(arguments: argparse.Namespace) -> int:
    if arguments.max_receivers < 1:
        raise UsageError(f"--max-receivers is {arguments.max_receivers}; give a positive number")
    broker = broker_settings(arguments)
    listen = listen_address(arguments.listen) if arguments.listen else None
    outputs: dict[str, Output] = {} if arguments.no_publish else {"mqtt": Announcer(broker)}
    if webhook := _webhook(arguments):
        outputs["webhook"] = webhook
    service = IncidentService(broker, outputs, arguments.max_receivers)
    line = readable_line if sys.stdout.isatty() and not arguments.json else json_line
    with ticks_until_signal(_TICK_S) as ticks, service.running(listen):
        for _ in ticks:
            if news := service.advance():
                print("\n".join(map(line, news)), flush=True)
    return 0


def _webhook(arguments: argparse.Namespace) -> Webhook | None:
    url = _secret(arguments.webhook_file, "--webhook-file") or arguments.webhook
    if url is not None:
        return Webhook(url, _secret(arguments.webhook_token_file, "--webhook-token-file"))
    if arguments.webhook_token_file:
        raise UsageError("--webhook-token-file is for a webhook; add --webhook URL")
    return None


def _secret(path: Path | None, option: str) -> str | None:
    if path is None:
        return None
    # What names no file may be the secret itself, so it is not quoted.
    if not os.path.exists(path):  # noqa: PTH110 (Path.exists raises for a long name)
        raise UsageError(f"cannot read {option}: no such file is in reach; check the path")
    return read_password(path).strip()
