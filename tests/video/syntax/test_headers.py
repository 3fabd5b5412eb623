"""The header parsers: against the standard's codes, against FFmpeg, and on random bytes."""

import io
from contextlib import suppress
from random import Random

import av
import pytest

from probe.video.syntax.bits import START_CODE, BitReader, BitWriter, HeaderError, unwrap
from probe.video.syntax.header import Role
from probe.video.syntax.registry import CODECS
from tests.support.video import ENCODINGS, ONE_OF_EACH_CODEC, intact, run


def test_exp_golomb_codes_are_those_of_h264_table_9_2():
    bits = int("1" "010" "011" "00100" "0001000" "00101", 2).to_bytes(3)  # fmt: skip
    reader = BitReader(bits)
    assert [reader.ue() for _ in range(5)] + [reader.se()] == [0, 1, 2, 3, 7, -2]
    with pytest.raises(HeaderError):
        reader.u(1)


@pytest.mark.parametrize("seed", range(20))
def test_what_is_written_is_read_back_and_holds_no_start_code(seed):
    random, writer = Random(seed), BitWriter()
    values = [random.getrandbits(random.randrange(31)) for _ in range(50)]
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


@pytest.mark.parametrize("name", ONE_OF_EACH_CODEC)
def test_a_mangled_header_is_read_or_refused_and_nothing_else(name):
    with av.open(io.BytesIO(intact(name))) as container:
        codec = container.streams.video[0].codec_context.name
        data = b"".join(bytes(packet) for packet in container.demux(video=0))
    units = [START_CODE + unit[:80] for unit in data.split(START_CODE)[1:60]]
    random, pictures = Random(1), 0
    for _ in range(150):
        syntax = CODECS[codec].new_parser()
        for intact_unit in units:
            unit = bytearray(intact_unit)
            while random.random() < 0.3:
                unit[random.randrange(3, min(len(unit), 24))] = random.getrandbits(8)
            unit = bytes(unit[: random.choice((4, 6, 9, 99, 99, 99, 99, 99))])
            with suppress(HeaderError):
                role = syntax.role(unit)
                if role is Role.PARAMETERS:
                    syntax.learn(unit)
                elif role is Role.FIRST:
                    header = syntax.begin(unit)
                    assert header.type in "IPB"
                    assert min(header.geometry.shown) > 0 <= header.missing_references
                    assert len(syntax.blank_references(header, [])) <= 32
                    assert len(syntax.blank_replacement(header)) < 200
                    pictures += 1
    assert pictures > 50
