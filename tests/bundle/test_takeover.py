"""A spool goes back to the format that an older release reads."""

import os
import sqlite3
import sys
from contextlib import closing

import pytest

from probe.telemetry.clock_steps import ClockSetting
from probe.telemetry.spool_file import FORMAT_VERSION, Message, SpoolFile, Waiting
from tools.bundle.setup import takeover

FORMAT_1 = """
CREATE TABLE message (id INTEGER PRIMARY KEY, kind TEXT NOT NULL, payload BLOB NOT NULL);
CREATE INDEX message_by_kind ON message (kind, id);
CREATE TABLE tally (dropped INTEGER NOT NULL);
INSERT INTO message VALUES (1, 'report', X'31'), (2, 'event', X'32');
INSERT INTO tally VALUES (7);
PRAGMA user_version = 1;
"""


@pytest.fixture
def spool(tmp_path, monkeypatch):
    monkeypatch.setattr(takeover, "FORMAT_VERSION", 1)
    file = tmp_path / "spool-box.sqlite3"
    with closing(SpoolFile(file)) as spool:
        undated = Waiting(Message("report", b"1"), ClockSetting("boot", 5.0))
        spool.write([undated, Waiting(Message("event", b"2"))], dropped=7, capacity=10)
    return file


def contents(file, script=""):
    with closing(sqlite3.connect(file)) as database:
        database.executescript(script)
        return database.execute("PRAGMA user_version").fetchone(), sorted(database.iterdump())


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "environ", os.environ.copy())
    monkeypatch.setattr(sys, "path", sys.path.copy())

    def run(what, config, state_dir):
        (tmp_path / "config.toml").write_text(f'input = "udp://127.0.0.1:5000"\n{config}')
        monkeypatch.setattr(sys, "argv", ["takeover.py", what, str(tmp_path), str(state_dir)])
        takeover.main()

    return run


def test_the_spool_is_found_where_the_environment_file_puts_it(spool, run):
    spool.with_name("environment").write_text(f"WMBER_STATE_DIR={spool.parent}\n")
    run("spool", 'broker = "mqtt://127.0.0.1"', spool.parent / "elsewhere")
    assert contents(spool)[0] == (1,)


def test_an_unknown_key_is_named_and_does_not_hide_the_usual_spool(spool, run):
    with pytest.raises(SystemExit, match="from_the_future"):
        run("configuration", "from_the_future = 1", spool.parent)
    assert contents(spool)[0] == (FORMAT_VERSION,)
    run("spool", "from_the_future = 1", spool.parent)
    assert contents(spool)[0] == (1,)


def test_every_format_has_a_way_back():
    assert sorted(takeover.DOWNGRADES) == list(range(2, FORMAT_VERSION + 1))


def test_it_becomes_a_file_of_format_1_and_can_be_upgraded_again(spool):
    takeover.take_over_spools(spool.parent)
    assert contents(spool) == contents(":memory:", FORMAT_1)
    with closing(SpoolFile(spool)) as again:
        assert (again.count, again.dropped) == (2, 7)


def test_a_spool_that_is_in_use_stops_the_hand_over_and_is_unchanged(spool):
    before = contents(spool)
    with closing(SpoolFile(spool)), pytest.raises(SystemExit, match="locked"):
        takeover.take_over_spools(spool.parent)
    assert contents(spool) == before


def test_a_corrupt_spool_does_not_stand_in_the_way(spool):
    spool.with_name("spool-a.sqlite3").write_text("no database" * 100)
    takeover.take_over_spools(spool.parent)
    assert contents(spool)[0] == (1,)
