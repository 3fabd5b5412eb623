"""The addresses, and who may see them."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from probe.fleet.page.access import Access
from probe.fleet.page.paging import page_of
from tests.support.fleet_page import Stage
from tests.support.messages import NOW

ADDRESSES = ["/", "/incidents", "/receivers", "/receiver?id=box", "/static/page.js", "/absent"]
HIT = {"mos": 2, "damaged_frames": 50}


@pytest.mark.parametrize("address", [*ADDRESSES, "/evidence?id=box"])
def test_nothing_is_shown_without_the_password(clock, address):
    stage = Stage(clock, Access("sésame"))
    stage.report("box")
    for login in (None, ("me", ""), ("me", "sesame"), ("sésame", "")):
        answer = stage.get(address, auth=login)
        assert (answer.status_code, answer.mimetype) == (401, "text/plain")
        assert answer.headers["WWW-Authenticate"].startswith("Basic ")
    assert stage.get(address, headers={"Authorization": "Bearer x"}).status_code == 401
    assert stage.get(address, auth=("anyone", "sésame")).status_code in (200, 404)


@pytest.mark.parametrize(
    ("host", "status"),
    [
        *((host, 200) for host in ("localhost:8480", "127.0.0.1", "[::1]:80", "NOC.example.:1")),
        *((host, 403) for host in ("other.example", "localhost.example", "127.0.0.1.example", "[")),
    ],
)
def test_without_a_password_only_known_host_names_are_answered(clock, host, status):
    stage = Stage(clock, Access(host_names=frozenset(["noc.example"])))
    assert stage.get("/", environ_overrides={"HTTP_HOST": host}).status_code == status


@pytest.mark.parametrize("address", ADDRESSES)
def test_every_answer_forbids_inline_and_foreign_content(stage, address):
    stage.report("box")
    headers = stage.get(address).headers
    policy = dict(each.split(" ", 1) for each in headers["Content-Security-Policy"].split("; "))
    assert policy["default-src"] == policy["frame-ancestors"] == "'none'"
    assert set(policy.values()) == {"'none'", "'self'"}
    assert headers["X-Content-Type-Options"] == "nosniff"


@pytest.mark.parametrize("value", ["", "0", "-1", "9" * 5000, "x", "%00%ff", "=", "1031"])
def test_a_garbled_address_is_no_server_error(stage, value):
    stage.play(1, {f"box{number}": {"label_a": "b", "label_c": "d"} for number in range(60)})
    names = "by rows columns incidents open closed page services service label q view self"
    query = "&".join(f"{name}={value}" for name in names.split())
    for view in ("", "incidents", "receivers", "receiver"):
        assert stage.get(f"/{view}?id=box1&{query}").status_code == 200


def test_a_wrong_grade_or_receiver_is_named(stage):
    grade, receiver = stage.get("/receivers?grade=fine"), stage.get("/receiver?id=nobody")
    assert (grade.status_code, receiver.status_code) == (400, 404)
    assert "no grade “fine”" in grade.text
    assert "No receiver named “nobody”" in receiver.text


def test_the_page_warns_when_most_reports_come_late(stage):
    stage.report("punctual")
    stage.report("late", time=NOW - 120)
    assert "Most reports" not in stage.get("/").text
    stage.report("later", time=NOW - 600)
    stage.wait(1)
    assert "Most reports are 2 min old" in stage.get("/").text


@given(st.integers(0, 40), st.integers(1, 9))
def test_the_pages_hold_each_item_once(total, size):
    items = list(range(total))
    last = page_of(items, 99, size)
    pages = [page_of(items, number, size) for number in range(1, last.number + 1)]
    assert [item for page in pages for item in page.items] == items
    assert last.last == total


def titles(html):
    return re.findall(r'class="what">\s*<a href="([^"]*)"><bdi>(.*?)(?: ·|<)', html)


def test_incidents_are_listed_widest_first_and_then_as_closed(stage):
    fleet = {
        f"box{n}": {"service_id": n % 3, "name": "ABC"[n % 3], "label_region": "nsew"[n % 4]}
        for n in range(120)
    }
    stage.play(3, fleet)
    hit = [f"box{n}" for n in range(120) if n % 3 == 0 or n % 4 == 1 or n == 2]
    stage.play(12, fleet | {device: fleet[device] | HIT for device in hit})
    expected = [
        ("./receivers?service=0", "A, everywhere"),
        ("./receivers?label=region%3Ds", "region s"),
        ("./receiver?id=box2", "box2"),
    ]
    assert titles(stage.get("/").text) == expected
    assert titles(stage.get("/receiver?id=box1").text) == expected[1:2]
    stage.play(4, fleet)
    assert "No incident is open" in stage.get("/").text
    assert sorted(titles(stage.get("/incidents").text)) == sorted(expected)
