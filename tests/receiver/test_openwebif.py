from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from probe.errors import ProbeError
from probe.receiver.openwebif import OpenWebif, read_status
from probe.receiver.viewing import Viewing
from tests.support.enigma2 import enigma2, reference, status
from tests.support.mosquitto import wait_for


@pytest.mark.parametrize(
    ("answer", "viewing"),
    [
        (status(0x283D), Viewing(0x283D, reference(0x283D))),
        (status(currservice_serviceref=reference(7) + ":A/B name"), Viewing(7, reference(7))),
        (status(7, standby="true"), Viewing()),
        (status(7, standby=True), Viewing()),
        (status(currservice_serviceref="1:0:0:0:0:0:0:0:0:0:/media/hdd/a.ts"), Viewing()),
        (status(currservice_serviceref="4097:0:1:7:0:0:0:0:0:0:http%3a//host/a:Name"), Viewing()),
        (status(currservice_serviceref=""), None),
        (status(currservice_serviceref="1:0:1:10000:0:0:0:0:0:0:"), None),
        (status(), None),
    ],
)
def test_a_status_gives_the_service_or_that_none_is_shown(answer, viewing):
    assert read_status(answer) == viewing


@given(st.text("01F:/ ?#%\n", max_size=40))
def test_only_numbers_of_a_reference_can_reach_a_url(text):
    with suppress(ValueError):
        viewing = read_status(status(currservice_serviceref="1:0:1:7:0:0:0:0:" + text))
        assert viewing is None or set(viewing.reference) <= set("0123456789ABCDEF:")


def test_it_logs_in_keeps_its_session_and_shows_no_password(tmp_path):
    (tmp_path / "right").write_text("sesame\n")
    (tmp_path / "wrong").write_text("hunter2\n")
    with enigma2("root:sesame") as box:
        receiver = OpenWebif(box.url, "root", tmp_path / "right")
        assert receiver.ask() == receiver.ask() == Viewing(1, reference(1))
        assert box.requests[-1] == ("/api/statusinfo", "TWISTED_SESSION=1")
        with pytest.raises(ProbeError, match=r"401; check openwebif\.username") as refusal:
            OpenWebif(box.url, "root", tmp_path / "wrong").ask()
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize(
    ("code", "answer", "cause"),
    [
        (302, b"", "answers 302"),
        (200, b"<html>", "no status"),
        (200, b"[]", "no status"),
        (200, b"[" * 50_000, "no status"),
        (200, status(1, padding="x" * 100_000), "no status"),
    ],
    ids=["redirection", "page", "list", "nested", "oversized"],
)
def test_a_wrong_answer_is_named_and_leads_nowhere(code, answer, cause):
    with enigma2() as box:
        box.code, box.status = code, answer
        with pytest.raises(ProbeError, match=cause):
            OpenWebif(box.url).ask()
        assert len(box.requests) == 1


def test_a_box_that_hangs_holds_nobody_up_and_its_last_answer_expires():
    now_s = 0
    with enigma2() as box:
        receiver = OpenWebif(box.url, monotonic=lambda: now_s)
        wait_for(receiver.viewing)
        box.may_answer.clear()
        now_s = 10
        wait_for(lambda: receiver.viewing() and len(box.requests) > 1)
        now_s = 20
        assert receiver.viewing() is None
