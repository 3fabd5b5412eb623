"""What `check` says of the spool and the broker."""

import errno
import os
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from unittest.mock import ANY, MagicMock, call

import pytest

from probe.config.records import Config, Delivery
from probe.daemon import delivery_checks
from probe.daemon.delivery_checks import check_broker, check_spool
from probe.daemon.verdicts import FAIL, OK, WARN
from probe.sources.address import FileAddress
from probe.telemetry.broker import BrokerSettings
from probe.telemetry.spool_file import Message, SpoolFile

BROKER = BrokerSettings("mqtt://127.0.0.1", prefix="tv")


@pytest.fixture
def box(monkeypatch):
    box = MagicMock()
    monkeypatch.setattr(delivery_checks, "Connection", box.Connection)
    box.Connection.return_value.publish.return_value = None
    return box


def config(directory, broker=BROKER):
    return Config(FileAddress(Path("a.ts")), "box", delivery=Delivery(broker, directory))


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
        spool.write([Message("report", b"{}")] * 3, 0, 10)
        assert spool_outcome(tmp_path) == (OK, f"a running daemon holds {path}")
    assert spool_outcome(tmp_path) == (OK, f"3 messages wait in {path}")


def test_a_corrupt_spool_is_a_warning_and_is_left_alone(tmp_path):
    path = tmp_path / "spool-box.sqlite3"
    path.write_text("junk" * 100)
    verdict, detail = spool_outcome(tmp_path)
    assert (verdict, path.read_text()) == (WARN, "junk" * 100)
    assert detail.startswith(f"cannot read {path}: ")


def test_the_broker_is_tried_under_a_client_id_and_a_topic_of_the_check_s_own(box, tmp_path):
    verdict = check_broker(config(tmp_path))
    assert verdict == (OK, "mqtt://127.0.0.1 accepts this device's messages")
    assert box.Connection.mock_calls == [
        call(BROKER, "tv-box-check", ANY),
        call().publish("tv/box/check", b"{}"),
        call().close(),
    ]


def test_a_refusal_names_the_topics_to_allow(box, tmp_path):
    box.Connection.return_value.publish.return_value = "Not authorized"
    assert check_broker(config(tmp_path)) == (
        FAIL,
        "mqtt://127.0.0.1 refuses tv/box/check: Not authorized; let this device write tv/box/+",
    )


def test_the_older_mqtt_is_a_warning_because_it_hides_refusals(box, tmp_path):
    verdict, detail = check_broker(config(tmp_path, replace(BROKER, mqtt_version="3.1.1")))
    assert (verdict, "hides refusals" in detail) == (WARN, True)
