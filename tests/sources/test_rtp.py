import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from probe.sources.rtp import RtpReorderer, is_rtp, rtp_payload


def datagram(number, source=7, flags=0x80):
    return struct.pack(">BBHII", flags, 33, number % 65536, 0, source) + str(number).encode()


def receive(datagrams, **options):
    reorderer = RtpReorderer(**options)
    payloads = [payload for data in datagrams for payload in reorderer.push(data)]
    numbers = [int(bytes(payload)) for payload in payloads + reorderer.flush()]
    return numbers, (reorderer.lost, reorderer.reordered, reorderer.duplicates, reorderer.malformed)


@pytest.mark.parametrize(
    ("sent", "received", "counts"),
    [
        ([1, 2, 3], [1, 2, 3], (0, 0, 0, 0)),
        ([1, 3, 2, 4], [1, 2, 3, 4], (0, 1, 0, 0)),
        ([1, 2, 2, 4, 4, 3], [1, 2, 3, 4], (0, 1, 2, 0)),
        ([1, 4, 5], [1, 4, 5], (2, 0, 0, 0)),
        ([2, 1, 3], [2, 3], (0, 1, 0, 0)),
        ([65534, 65536, 65535, 65537], [65534, 65535, 65536, 65537], (0, 1, 0, 0)),
        ([1, 2, 30000, 3], [1, 2, 3], (0, 0, 0, 1)),
        ([9000, 9001, 5, 6, 7], [9000, 9001, 5, 6, 7], (0, 0, 0, 0)),
    ],
)
def test_payloads_come_out_in_order(sent, received, counts):
    assert receive(map(datagram, sent)) == (received, counts)


def test_the_wait_ends_with_the_window_and_a_latecomer_is_dropped():
    reorderer = RtpReorderer(window=3)
    released = [len(reorderer.push(datagram(n))) for n in (0, 2, 3, 4, 5, 1, 6)]
    assert released == [1, 0, 0, 0, 4, 0, 1]
    assert (reorderer.lost, reorderer.reordered, reorderer.duplicates) == (1, 1, 0)


def test_a_new_source_takes_over_without_loss():
    sent = [datagram(10), datagram(11), datagram(3, source=8), datagram(4, source=8)]
    assert receive(sent) == ([10, 11, 3, 4], (0, 0, 0, 0))


def test_a_stray_from_another_source_is_left_out():
    assert receive([datagram(1), datagram(2, source=8), datagram(2)]) == ([1, 2], (0, 0, 0, 1))


def test_a_held_payload_survives_the_reuse_of_its_buffer():
    reorderer, buffer = RtpReorderer(), bytearray(datagram(3))
    reorderer.push(datagram(1))
    reorderer.push(memoryview(buffer))
    buffer[-1:] = b"9"
    assert reorderer.flush() == [b"3"]


def test_contributors_extension_and_padding_are_stripped():
    head = datagram(0, flags=0xB2)[:12] + bytes(8) + b"\xbe\xde\0\1" + bytes(4)
    assert rtp_payload(head + b"video\0\0\3") == b"video"


@pytest.mark.parametrize(
    "data",
    [
        b"",
        b"\x80" * 11,
        b"G" + bytes(187),
        b"\x80\xc8" + bytes(26),
        datagram(1, flags=0x8F),
        datagram(1, flags=0x90),
        datagram(1, flags=0xA0),
    ],
)
def test_malformed_datagrams_are_counted(data):
    assert receive([data]) == ([], (0, 0, 0, 1))


def test_a_bare_transport_stream_is_no_rtp():
    assert is_rtp(datagram(1))
    assert not is_rtp(b"G" + bytes(187))


COPIES = st.lists(st.integers(0, 20), max_size=2)
"""By how many places each copy of a datagram is late. One that is lost has no copy."""


@given(
    first=st.integers(65500, 65535),
    pattern=st.lists(COPIES, min_size=1, max_size=25),
    repeats=st.integers(1, 40),
)
def test_jitter_within_the_window_costs_nothing_but_the_true_loss(first, pattern, repeats):
    delays = dict(enumerate(pattern * repeats, first + 1))
    last = max(delays) + 1
    kept = [number for number in delays if delays[number]]
    arrivals = sorted((number + delay, number) for number in kept for delay in delays[number])
    sent = [first, *(number for _, number in arrivals), last]
    numbers, (lost, _, duplicates, malformed) = receive(map(datagram, sent))
    assert numbers == [first, *kept, last]
    assert (lost, duplicates, malformed) == (len(delays) - len(kept), len(arrivals) - len(kept), 0)
