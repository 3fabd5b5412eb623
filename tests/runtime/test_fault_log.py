import logging
from logging import INFO, WARNING

import pytest

from probe.runtime.fault_log import FaultLog


@pytest.fixture
def faults(caplog):
    caplog.set_level(INFO, "faults")
    return FaultLog(logging.getLogger("faults"))


def logged(caplog):
    return [(level, message) for _, level, message in caplog.record_tuples]


def test_a_fault_is_logged_when_it_starts_changes_and_ends(faults, caplog):
    for message in ("away", "away", "refused", "refused"):
        faults.failed(message)
    faults.recovered("back")
    faults.recovered("back")
    assert logged(caplog) == [(WARNING, "away"), (WARNING, "refused"), (INFO, "back")]


def test_a_fault_that_returns_is_logged_again(faults, caplog):
    faults.failed("away")
    faults.recovered("back")
    faults.failed("away")
    assert caplog.messages == ["away", "back", "away"]


def test_success_without_a_fault_is_not_logged(faults, caplog):
    faults.recovered("back")
    assert caplog.messages == []


def test_a_message_stays_one_line_of_text(faults, caplog):
    faults.failed("100%s\n\x1b[2J")
    faults.recovered("a\rb")
    assert caplog.messages == [r"100%s\n\x1b[2J", r"a\rb"]
