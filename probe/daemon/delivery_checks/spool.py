"""The check of the spool."""

import sqlite3
import tempfile
from pathlib import Path

from probe.config.records import Config
from probe.daemon.verdicts import FAIL, OK, WARN, Outcome
from probe.telemetry.spool import spool_path
from probe.telemetry.spool_file import NewerSpoolError, count_waiting


def check_spool(config: Config) -> Outcome:
    if config.delivery is None:
        return None
    directory = config.delivery.state_dir
    path = spool_path(directory, config.device_id)
    try:
        try_writing(directory)
        if not path.exists():
            return OK, f"{directory} can be written"
        return OK, f"{count_waiting(path)} messages wait in {path}"
    except OSError as error:
        return FAIL, f"cannot write in {directory}: {error.strerror}; choose another state_dir"
    except sqlite3.Error as error:
        if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
            return OK, f"a running daemon holds {path}"
        return WARN, f"cannot read {path}: {error}; the daemon sets a corrupt spool aside"


def try_writing(directory: Path) -> Path:
    """In it, or else in its nearest parent that exists, which is returned. Raises `OSError`."""
    # Nothing is left behind: what root made here, the daemon's user could not write.
    existing = next(p for p in (directory, *directory.absolute().parents) if p.exists())
    with tempfile.TemporaryFile(dir=existing, buffering=0) as trial:
        trial.write(bytes(4096))
    return existing


def is_spool_held(config: Config) -> bool:
    """Whether a running daemon holds it, as far as this user can see."""
    if config.delivery is None:
        return False
    path = spool_path(config.delivery.state_dir, config.device_id)
    try:
        if path.exists():
            count_waiting(path)
    except (OSError, sqlite3.Error, NewerSpoolError) as error:
        return getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY
    return False
