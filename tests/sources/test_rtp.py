import pytest

from probe.sources.rtp import is_rtp, rtp_payload
from tests.support.datagrams import rtp


def test_contributors_extension_and_padding_are_stripped():
    head = rtp(0, bytes(8) + b"\xbe\xde\0\1" + bytes(4), flags=0xB2)
    assert rtp_payload(head + b"video\0\0\3") == b"video"


@pytest.mark.parametrize(
    "data",
    [
        b"",
        b"\x80" * 11,
        b"G" + bytes(187),
        b"\x80\xc8" + bytes(26),
        *(rtp(1, b"1", flags=flags) for flags in (0x8F, 0x90, 0xA0)),
    ],
)
def test_a_malformed_datagram_has_no_payload(data):
    assert rtp_payload(data) is None


def test_a_bare_transport_stream_is_no_rtp():
    assert is_rtp(rtp(1, b""))
    assert not is_rtp(b"G" + bytes(187))
