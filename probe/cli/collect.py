"""`wmber-probe collect`."""

import argparse
import hashlib
import re
from pathlib import Path

from probe.cli.broker_options import add_broker_options, broker_settings
from probe.cli.listen_address import listen_address
from probe.cli.roster_options import add_roster_options, roster_limits
from probe.errors import UsageError
from probe.fleet.collector import CollectorSettings, collecting
from probe.fleet.database import DatabaseSettings
from probe.fleet.subscription import Session
from probe.fleet.ticks import ticks_until_signal

_CHECK_S = 0.2
_DEFAULT_EXPIRY_S = 86_400
_MAX_EXPIRY_S = 0xFFFF_FFFF
_NEED_A_DATABASE = (
    *("database_username", "database_password_file", "database_token_file", "database_ca_file"),
    *("share_group", "client_id", "session_expiry"),
)


def configure(parser: argparse.ArgumentParser) -> None:
    add_broker_options(parser)
    add = parser.add_argument_group("outputs (one or both)").add_argument
    add("--listen", metavar="HOST:PORT", help="serve Prometheus metrics at /metrics")
    add(
        "--database",
        metavar="URL",
        help="store every report in VictoriaMetrics (http://HOST:8428/write) "
        "or InfluxDB (http://HOST:8086/write?db=NAME)",
    )
    add_roster_options(parser)
    add = parser.add_argument_group("database output").add_argument
    add("--database-username", metavar="NAME", help="for HTTP basic authentication")
    add("--database-password-file", type=Path, metavar="FILE", help="its password")
    add("--database-token-file", type=Path, metavar="FILE", help="an InfluxDB API token")
    add("--database-ca-file", type=Path, metavar="FILE", help="trusted authority for https")
    add("--share-group", metavar="NAME", help="split the load with the group's other collectors")
    add("--client-id", metavar="ID", help="names the session at the broker; keep it over restarts")
    add(
        "--session-expiry",
        type=int,
        metavar="SECONDS",
        help=f"how long the broker keeps an absent collector's messages "
        f"(default: {_DEFAULT_EXPIRY_S})",
    )


def execute(arguments: argparse.Namespace) -> int:
    if not (arguments.listen or arguments.database):
        raise UsageError("there is no output; give --listen HOST:PORT, --database URL or both")
    settings = CollectorSettings(
        broker=broker_settings(arguments),
        listen=listen_address(arguments.listen) if arguments.listen else None,
        limits=roster_limits(arguments),
        database=_database(arguments),
        session=_session(arguments),
    )
    with ticks_until_signal(_CHECK_S) as ticks, collecting(settings) as check:
        for _ in ticks:
            check()
    return 0


def _database(arguments: argparse.Namespace) -> DatabaseSettings | None:
    if arguments.database:
        return DatabaseSettings(
            url=arguments.database,
            username=arguments.database_username,
            password_file=arguments.database_password_file,
            token_file=arguments.database_token_file,
            ca_file=arguments.database_ca_file,
        )
    for name in _NEED_A_DATABASE:
        if getattr(arguments, name) is not None:
            raise UsageError(f"--{name.replace('_', '-')} is for the database; add --database URL")
    return None


def _session(arguments: argparse.Namespace) -> Session:
    group, client_id = arguments.share_group, arguments.client_id
    expiry_s = _DEFAULT_EXPIRY_S if arguments.session_expiry is None else arguments.session_expiry
    if not 0 <= expiry_s <= _MAX_EXPIRY_S:
        raise UsageError(f"--session-expiry is {expiry_s}; give 0 to {_MAX_EXPIRY_S} seconds")
    if group is not None and not re.fullmatch(r"[\w.-]{1,64}", group):
        raise UsageError(f"{group!r} is no group name; use 1 to 64 letters, digits and _ . -")
    if group and not client_id:
        raise UsageError("each member of a --share-group needs a name; add --client-id ID")
    # A lone collector finds its session again from any host, as long as it does the same job.
    job = hashlib.sha256(ascii((arguments.prefix, arguments.database)).encode()).hexdigest()
    return Session(client_id or f"wmbercollect{job[:11]}", expiry_s, group)
