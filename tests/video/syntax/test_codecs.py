"""What every registered codec must get right, against FFmpeg and the transport stage."""

from itertools import accumulate

import av
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from probe.transport.tracks import ASSEMBLED_CODECS
from probe.video.syntax.bits import START_CODE
from probe.video.syntax.registry import CODECS, sniff_codec
from tests.support import mpeg2
from tests.support.video import ONE_OF_EACH_CODEC, intact, video_packets

# The bytes after a start code that name a slice, a picture or a sequence in some codec.
KINDS = st.sampled_from(b"\x00\x01\x02\x05\x06\x09\x26\x40\x41\x4e\x65\x67\xb3\xb5\xb7\xb8")
BYTES = st.sampled_from(b"\x00\x01\x03\x20\x80\x8f\xf1\xf3") | st.integers(0, 255)
UNITS = st.builds(
    lambda kind, body: START_CODE + bytes([kind, *body]), KINDS | BYTES, st.lists(BYTES, max_size=9)
)
FIELDS = st.sampled_from(
    [mpeg2.picture(0, structure=each) for each in (1, 2, 3)] + [mpeg2.slices(1)]
)


@pytest.mark.parametrize("name", CODECS)
@settings(max_examples=300)
@given(units=st.lists(UNITS | FIELDS, min_size=2, max_size=12))
def test_junk_is_cut_into_pictures_where_ffmpegs_parser_cuts_it(name, units):
    data = b"".join(units)
    parser = av.CodecContext.create(name, "r")
    sizes = [packet.size for packet in (*parser.parse(data), *parser.parse(None))]
    assert CODECS[name].picture_starts(data) == list(accumulate(sizes[:-1]))


@pytest.mark.parametrize("encoding", ONE_OF_EACH_CODEC)
def test_a_codec_is_recognised_by_its_sequence_header_alone(encoding):
    codec, (first, second, *_) = video_packets(intact(encoding))
    assert (sniff_codec(first), sniff_codec(second)) == (codec, None)


def test_the_transport_stage_hands_on_exactly_the_registered_codecs():
    assert {*CODECS, None} == ASSEMBLED_CODECS
