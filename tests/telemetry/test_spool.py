import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from probe.telemetry.spool import Spool
from probe.telemetry.spool_file import Message

KINDS = ("report", "event")


def report(number, size=0):
    return Message("report", str(number).encode().ljust(size))


def add(spool, numbers, size=0):
    for number in numbers:
        spool.append(report(number, size))
        spool.save()


def drain(spool):
    taken = []
    while message := spool.oldest(KINDS):
        taken.append(int(message.payload))
        spool.remove(message)
    return taken


@pytest.fixture
def path(tmp_path):
    return tmp_path / "state" / "spool.sqlite3"


def test_saved_and_unsaved_messages_leave_in_order(path):
    spool = Spool(path, 1000)
    add(spool, range(250))
    spool.append(report(250))
    assert drain(spool) == list(range(251))
    add(spool, [251])
    assert drain(spool) == [251]
    spool.close()
    assert len(Spool(path, 1000)) == 0


def test_a_message_saved_while_in_flight_is_still_removed(path):
    spool = Spool(path, 10)
    spool.append(report(0))
    in_flight = spool.oldest(KINDS)
    add(spool, [1])
    spool.remove(in_flight)
    assert drain(spool) == [1]


def test_acknowledging_a_dropped_message_removes_no_other(path):
    spool = Spool(path, 2)
    add(spool, [0])
    in_flight = spool.oldest(KINDS)
    add(spool, [1, 2])
    spool.remove(in_flight)
    assert drain(spool) == [1, 2]


def test_messages_acknowledged_at_once_never_touch_the_disk(path):
    spool = Spool(path, 10)
    before = {file: file.read_bytes() for file in path.parent.iterdir()}
    for number in range(50):
        spool.append(report(number))
        drain(spool)
        spool.save()
    assert {file: file.read_bytes() for file in path.parent.iterdir()} == before


def test_the_oldest_go_when_full_and_the_count_outlives_the_process(path):
    spool = Spool(path, 3)
    add(spool, range(8))
    spool.close()
    spool = Spool(path, 3)
    assert (spool.dropped, drain(spool)) == (5, [5, 6, 7])


def test_a_spool_of_version_1_opens(path):
    path.parent.mkdir()
    with closing(sqlite3.connect(path)) as database:
        database.executescript(Path(__file__).with_name("spool_v1.sql").read_text())
    spool = Spool(path, 10)
    assert (len(spool), spool.dropped) == (2, 7)
    assert spool.oldest(KINDS) == Message("report", b'{"seq":7}')
    assert spool.oldest(["event"]) == Message("event", b'{"seq":0}')
    add(spool, [1])
    spool.close()
    spool = Spool(path, 10)
    assert (len(spool), spool.dropped) == (3, 7)
    assert spool.oldest(KINDS, but=[Message("report", b'{"seq":7}')]).kind == "event"


def test_a_newer_spool_is_refused_and_left_as_it_is(path, caplog):
    path.parent.mkdir()
    with closing(sqlite3.connect(path)) as database:
        database.executescript("CREATE TABLE future (x); PRAGMA user_version = 3;")
    before = path.read_bytes()
    spool = Spool(path, 10)
    add(spool, range(3))
    assert drain(spool) == [0, 1, 2]
    spool.close()
    assert path.read_bytes() == before
    assert caplog.text.count("spool format 3") == 1


@pytest.mark.parametrize(
    ("intact_bytes", "any_readable"), [(0, False), (4096, False), (40960, True)]
)
def test_a_corrupt_spool_is_set_aside_and_a_new_one_works(path, intact_bytes, any_readable):
    spool = Spool(path, 1000)
    add(spool, range(200), size=1000)
    spool.close()
    content = path.read_bytes()
    path.write_bytes(content[:intact_bytes].ljust(len(content), b"\xa5"))
    spool = Spool(path, 1000)
    rescued = drain(spool)
    add(spool, [500])
    spool.close()
    assert bool(rescued) == any_readable
    assert rescued == list(range(len(rescued)))
    assert Path(f"{path}.corrupt").exists()
    assert drain(Spool(path, 1000)) == [500]


def test_an_unusable_directory_is_bridged_in_memory_until_it_heals(path):
    path.parent.write_text("a file is in the way")
    spool = Spool(path, 3)
    add(spool, range(5))
    assert (spool.unsaved, spool.dropped) == (3, 2)
    path.parent.unlink()
    spool.close()
    spool = Spool(path, 3)
    assert (spool.dropped, drain(spool)) == (2, [2, 3, 4])


@pytest.mark.parametrize("fault", ["max_page_count = 8", "query_only = 1"])
def test_a_disk_that_turns_full_or_read_only_loses_nothing(path, fault, caplog):
    spool = Spool(path, 1000)
    add(spool, range(3), size=1000)
    spool._file._database.execute(f"PRAGMA {fault}")
    add(spool, range(3, 60), size=1000)
    assert spool.unsaved
    assert drain(spool) == list(range(60))
    assert "memory only" in caplog.text


def test_a_second_daemon_does_not_share_the_file(path):
    first = Spool(path, 10)
    add(first, [0])
    second = Spool(path, 10)
    add(second, [1])
    assert (drain(second), drain(first)) == ([1], [0])
