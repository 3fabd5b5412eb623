import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from probe.fleet.page.evidence import Pictures, read_picture
from probe.fleet.records import Evidence
from probe.quality.alarms import AlarmChange
from probe.quality.snapshot import jpeg_within
from probe.telemetry import messages
from tests.support.fleet_page import evidence_payload, jpeg


def declaring(width, height):
    """A small JPEG whose frame header (ITU-T T.81, B.2.2) claims another size."""
    before, marker, after = jpeg().partition(b"\xff\xc0")
    return before + marker + after[:3] + height.to_bytes(2) + width.to_bytes(2) + after[7:]


def test_the_latest_picture_is_served_as_it_was_sent(stage):
    stage.report("box")
    stage.send("box", "evidence", evidence_payload(jpeg((16, 16))))
    stage.send("box", "evidence", evidence_payload(jpeg()))
    answer = stage.get("/evidence?id=box")
    assert (answer.mimetype, answer.data) == ("image/jpeg", jpeg())
    assert "Low score on <bdi>Arte</bdi>, score 1.8" in stage.get("/receiver?id=box").text


def test_the_daemons_largest_picture_is_taken(stage):
    noise = np.random.default_rng(0).integers(0, 256, (270, 480, 3), np.uint8)
    image = jpeg_within(noise, 36_000)
    cause = AlarmChange("low_mos", True, 1031, "Arte", 2.0)
    stage.send("box", "evidence", messages.evidence(messages.Sender("box", "a"), 0, cause, image))
    assert stage.get("/evidence?id=box").data == image


REFUSED = {
    "another format": evidence_payload(jpeg(kind="PNG") + b"\xff\xd9"),
    "markup": evidence_payload(b"<svg onload='alert(1)'/>\xff\xd9"),
    "another media type": evidence_payload(media_type="image/svg+xml"),
    "cut short": evidence_payload(jpeg()[:-10]),
    "too long": evidence_payload(jpeg() + bytes(36_000) + b"\xff\xd9"),
    "too wide": evidence_payload(declaring(2049, 16)),
    "huge": evidence_payload(declaring(10_000, 10_000)),
    "the largest": evidence_payload(declaring(65_535, 65_535)),
    "no base64": evidence_payload(picture="é"),
    "no text": evidence_payload(picture=[1]),
    "a newer schema": evidence_payload(schema=2),
    "no object": b"[]",
    "no picture": b"{}",
    "deep": b"[" * 50_000,
}


@pytest.mark.parametrize("kind", REFUSED)
def test_anything_but_a_small_jpeg_is_refused_and_counted(stage, kind):
    stage.send("box", "evidence", REFUSED[kind])
    answer = stage.get("/evidence?id=box")
    assert answer.status_code == 404
    assert "1 with an unusable picture" in answer.text


@given(st.dictionaries(st.integers(0, len(jpeg()) - 1), st.integers(0, 255), max_size=6))
def test_a_corrupt_picture_is_refused_or_within_the_bounds(changes):
    image = bytes(changes.get(place, byte) for place, byte in enumerate(jpeg()))
    picture = read_picture(Evidence("box", evidence_payload(image)), 0)
    assert picture is None or 0 < picture.width * picture.height <= 2048**2


def test_the_oldest_picture_gives_way():
    picture = read_picture(Evidence("", evidence_payload(jpeg() + bytes(30_000) + b"\xff\xd9")), 0)
    pictures = Pictures(budget_bytes=70_000)
    for device in "abac":
        pictures.put(device, picture)
    assert [device for device in "abc" if pictures.get(device)] == ["a", "c"]
