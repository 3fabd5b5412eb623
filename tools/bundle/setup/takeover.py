"""Makes sure that a release can take over the owner's configuration and spool.

It is run by the Python of that release, so `probe` is that release's, which may be an older one.
"""

import argparse
import importlib
import os
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

from probe.cli.daemon_options import add_daemon_options, daemon_config
from probe.errors import ProbeError
from probe.telemetry.spool_file import FORMAT_VERSION

DOWNGRADES = {
    # These columns serve to correct a message's time when the clock is set. That time now stands.
    2: """
    DROP INDEX message_by_clock;
    ALTER TABLE message DROP COLUMN boot;
    ALTER TABLE message DROP COLUMN booted_at;
    """,
}
"""From each format of the spool to the one before. The daemon itself only upgrades."""


def configured_state_dir(config: Path) -> Path | None:
    """None without a broker. Raises `ProbeError` if the daemon would refuse the file."""
    parser = argparse.ArgumentParser()
    add_daemon_options(parser)
    delivery = daemon_config(parser.parse_args(["--config", str(config)])).delivery
    return delivery.state_dir if delivery else None


def downgrade_spool(file: Path, wanted: int) -> None:
    """In one transaction, which keeps every message."""
    with closing(sqlite3.connect(file, timeout=0)) as spool:
        spool.execute("PRAGMA locking_mode = EXCLUSIVE")  # as the daemon does, for JFFS2
        (found,) = spool.execute("PRAGMA user_version").fetchone()
        if found > max(wanted, *DOWNGRADES):
            raise sqlite3.NotSupportedError(f"its format, {found}, is unknown")
        if steps := "".join(DOWNGRADES[version] for version in range(found, wanted, -1)):
            spool.executescript(f"BEGIN; {steps} PRAGMA user_version = {wanted}; COMMIT;")


def take_over_spools(state_dir: Path) -> None:
    for file in sorted(state_dir.glob("spool-*.sqlite3")):
        try:
            downgrade_spool(file, FORMAT_VERSION)
        except sqlite3.Error as error:
            code = getattr(error, "sqlite_errorcode", None)
            if code not in (
                sqlite3.SQLITE_CORRUPT,
                sqlite3.SQLITE_NOTADB,
            ):  # the daemon mends these
                sys.exit(f"cannot bring {file} to spool format {FORMAT_VERSION}: {error}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=("configuration", "spool"))
    parser.add_argument("config_dir", type=Path)
    parser.add_argument("state_dir", type=Path, help="the one that the service provides")
    arguments = parser.parse_args()
    sys.path.append(str(Path(__file__).parent))
    read_environment = importlib.import_module("supervisor").read_environment
    os.environ["STATE_DIRECTORY"] = str(arguments.state_dir)
    os.environ.update(read_environment(arguments.config_dir / "environment"))
    try:
        state_dir = configured_state_dir(arguments.config_dir / "config.toml")
    except ProbeError as error:
        if arguments.what == "configuration":
            sys.exit(str(error))
        state_dir = None
    if arguments.what == "spool":
        take_over_spools(state_dir or arguments.state_dir)


if __name__ == "__main__":
    main()
