"""The header parsers: against the standard's codes, against FFmpeg, and on random bytes."""

import functools
import io
from contextlib import suppress

import av
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from probe.video.syntax.bits import START_CODE, BitReader, BitWriter, HeaderError, unwrap
from probe.video.syntax.header import Role
from probe.video.syntax.registry import CODECS
from tests.support.video import ENCODINGS, ONE_OF_EACH_CODEC, intact, run, video_packets

PLACES = st.integers(0, 58)


def test_exp_golomb_codes_are_those_of_h264_table_9_2():
    bits = int("1" "010" "011" "00100" "0001000" "00101", 2).to_bytes(3)  # fmt: skip
    reader = BitReader(bits)
    assert [reader.ue() for _ in range(5)] + [reader.se()] == [0, 1, 2, 3, 7, -2]
    with pytest.raises(HeaderError):
        reader.u(1)


@given(st.lists(st.integers(0, 30).flatmap(lambda bits: st.integers(0, 1 << bits)), min_size=1))
def test_what_is_written_is_read_back_and_holds_no_start_code(values):
    writer = BitWriter()
    for value in values:
        writer.ue(value)
    payload = writer.nal().removeprefix(START_CODE)
    reader = BitReader.of_nal(payload)
    assert [reader.ue() for _ in values] == values
    assert START_CODE not in payload


def test_a_counter_unwraps_to_the_nearest_number():
    assert [unwrap(value, 30, 16) for value in (14, 1, 6, 7)] == [30, 33, 38, 23]


@pytest.mark.parametrize("name", ENCODINGS)
def test_picture_types_in_display_order_are_ffmpegs(name):
    with av.open(io.BytesIO(intact(name))) as container:
        types = [" IPB"[frame.pict_type] for frame in container.decode(video=0)]
    assert [frame.type for frame in run(intact(name), decode="never")[1]] == types


@functools.cache
def unit_heads(name):
    codec, packets = video_packets(intact(name))
    return codec, [START_CODE + unit[:80] for unit in b"".join(packets).split(START_CODE)[1:60]]


def read_all(parser, units):
    """The header of each picture that is not refused, with its blank pictures."""
    for unit in units:
        with suppress(HeaderError):
            role = parser.role(unit)
            if role is Role.PARAMETERS:
                parser.learn(unit)
            elif role is Role.FIRST:
                header = parser.begin(unit)
                blanks = parser.blank_references(header, header.missing_references, [])
                yield header, blanks, parser.blank_replacement(header)


@pytest.mark.parametrize("name", ONE_OF_EACH_CODEC)
@settings(max_examples=150)
@given(
    overwrites=st.lists(st.tuples(PLACES, st.integers(3, 23), st.integers(0, 255)), min_size=1),
    cuts=st.dictionaries(PLACES, st.integers(4, 9)),
)
def test_a_mangled_header_is_read_or_refused_and_nothing_else(name, overwrites, cuts):
    codec, intact_units = unit_heads(name)
    units = [bytearray(unit) for unit in intact_units]
    for place, offset, value in overwrites:
        units[place][offset : offset + 1] = [value]
    mangled = [bytes(unit[: cuts.get(place)]) for place, unit in enumerate(units)]
    # With the intact units after them, as a parser must recover at the next parameter sets.
    pictures = list(read_all(CODECS[codec].new_parser(), mangled + intact_units))
    assert len(pictures) >= len(list(read_all(CODECS[codec].new_parser(), intact_units))) > 0
    for header, blank_references, blank_replacement in pictures:
        assert header.type in ("I", "P", "B")
        assert min(header.geometry.shown) > 0 <= header.missing_references
        assert len(blank_references) <= 32
        assert len(blank_replacement) < 200
