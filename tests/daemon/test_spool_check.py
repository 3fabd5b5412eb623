"""What `check` says of the spool."""

import errno
import os
import sqlite3
from contextlib import closing
from pathlib import Path
from unittest.mock import MagicMock

from probe.config.records import Config, Delivery
from probe.daemon.delivery_checks import check_spool
from probe.daemon.verdicts import FAIL, OK, WARN
from probe.sources.address import FileAddress
from probe.telemetry.broker import BrokerSettings
from probe.telemetry.spool_file import Message, SpoolFile, Waiting
from tests.support import ROOT

BROKER = BrokerSettings("mqtt://127.0.0.1", prefix="tv")


def config(directory):
    return Config(FileAddress(Path("a.ts")), "box", delivery=Delivery(BROKER, directory))


def spool_outcome(directory):
    return check_spool(config(directory))


def test_a_state_directory_that_is_yet_to_be_made_passes_and_is_not_made(tmp_path):
    directory = tmp_path / "state" / "probe"
    assert spool_outcome(directory) == (OK, f"{directory} can be written")
    assert list(tmp_path.iterdir()) == []


def test_a_state_directory_below_a_file_fails(tmp_path):
    (tmp_path / "file").touch()
    directory = tmp_path / "file" / "state"
    reason = os.strerror(errno.ENOTDIR)
    expected = FAIL, f"cannot write in {directory}: {reason}; choose another state_dir"
    assert spool_outcome(directory) == expected


def test_a_full_disk_fails_although_a_file_can_be_made(tmp_path, monkeypatch):
    make_file = MagicMock()
    make_file().__enter__().write.side_effect = OSError(errno.ENOSPC, "full")
    make_file().__exit__.return_value = False
    monkeypatch.setattr("tempfile.TemporaryFile", make_file)
    expected = FAIL, f"cannot write in {tmp_path}: full; choose another state_dir"
    assert spool_outcome(tmp_path) == expected


def test_a_spool_passes_while_a_daemon_holds_it_and_is_counted_after(tmp_path):
    path = tmp_path / "spool-box.sqlite3"
    with closing(SpoolFile(path)) as spool:
        spool.write([Waiting(Message("report", b"{}"))] * 3, 0, 10)
        assert spool_outcome(tmp_path) == (OK, f"a running daemon holds {path}")
    assert spool_outcome(tmp_path) == (OK, f"3 messages wait in {path}")


def test_a_corrupt_spool_is_a_warning_and_is_left_alone(tmp_path):
    path = tmp_path / "spool-box.sqlite3"
    path.write_text("junk" * 100)
    verdict, detail = spool_outcome(tmp_path)
    assert (verdict, path.read_text()) == (WARN, "junk" * 100)
    assert detail.startswith(f"cannot read {path}: ")


def test_a_spool_of_version_1_is_counted_and_left_for_the_release_that_wrote_it(tmp_path):
    path = tmp_path / "spool-box.sqlite3"
    with closing(sqlite3.connect(path)) as database:
        database.executescript((ROOT / "tests" / "telemetry" / "spool_v1.sql").read_text())
    before = path.read_bytes()
    assert spool_outcome(tmp_path) == (OK, f"2 messages wait in {path}")
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (before, [path])
