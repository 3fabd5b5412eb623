"""Messages in SEI units, written from H.264 7.3.2.3.1."""

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from probe.video.syntax.h264.parser import H264Parser
from probe.video.syntax.hevc.parser import HevcParser
from probe.video.syntax.sei import RECOVERY_POINT, find_message
from tests.support.bitstream import headers_of, nal, u
from tests.support.video import intact, video_packets


def message(kind, payload):
    return b"".join(b"\xff" * (n // 255) + bytes([n % 255]) for n in (kind, len(payload))) + payload


def sei(header, *messages):
    data = header + b"".join(messages)
    return nal(u(8 * len(data), int.from_bytes(data)))


payloads = st.lists(st.sampled_from(b"\0\0\1\3\6\xff"), max_size=300).map(bytes)
others = st.lists(st.tuples(st.sampled_from((0, 1, 5, 255, 255 + 6, 510)), payloads), max_size=4)


@given(before=others, wanted=st.none() | payloads, after=others)
@example(before=[(5, b"\0" * 255)], wanted=b"\0\0\1", after=[])
def test_a_message_is_found_among_any_others_and_only_if_it_is_there(before, wanted, after):
    present = [] if wanted is None else [(RECOVERY_POINT, wanted)]
    unit = sei(b"\6", *(message(*each) for each in before + present + after))
    assert find_message(unit, 4, RECOVERY_POINT) == wanted


def test_a_message_that_is_cut_short_is_not_found():
    unit = sei(b"\6", message(5, b"\6" * 300), message(RECOVERY_POINT, b"abc"))
    found = [find_message(unit[:end], 4, RECOVERY_POINT) for end in range(4, len(unit))]
    assert found == [None] * (len(found) - 1) + [b"abc"]


@pytest.mark.parametrize("user_data_bytes", [20, 100_000])
@pytest.mark.parametrize(
    ("name", "parser", "header", "count_of_three"),
    [
        ("h264-pyramid", H264Parser, b"\6", 0b00100_000),
        ("hevc-open-gop", HevcParser, b"\x4e\1", 0b00110_001),
    ],
)
def test_a_recovery_point_counts_after_other_messages(
    name, parser, header, count_of_three, user_data_bytes
):
    recovery = message(RECOVERY_POINT, bytes([count_of_three]))
    unit = sei(header, message(1, b"\0"), message(5, bytes(user_data_bytes)), recovery)
    first, second, third = video_packets(intact(name))[1][:3]
    units = [b"\0\0\1" + each for each in (first + unit + second + third).split(b"\0\0\1")[1:]]
    assert [each.recovery for each in headers_of(parser(), units)] == [0, 3, None]
