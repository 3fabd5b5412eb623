"""Senders and framings that share a port, on simulated time."""

import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from probe.sources.records import Cause
from probe.sources.unpacker import Unpacker
from tests.support.datagrams import bare, paced, pieces, rtp, unpack

RECEIVER_REPORT = b"\x80\xc9\x00\x01" + bytes(4)


def numbers(first, stop):
    return b"".join(map(bare, range(first, stop)))


def sent_bare(first, stop):
    return list(map(bare, range(first, stop)))


def sent_in_rtp(first, stop, offset=0, **header):
    return [rtp(n + offset, bare(n), **header) for n in range(first, stop)]


def noisy_stream(seed, size, count=300):
    chance = random.Random(seed)
    fills = (chance.choice([chance.randbytes(size), b"\x80" * size]) for _ in range(count))
    return b"".join((b"\x47\x01\x00\x10" + fill)[:size] for fill in fills)


@given(
    seed=st.integers(0, 1000),
    packet_bytes=st.sampled_from([188, 192, 204]),
    payload_bytes=st.integers(40, 9000),
    skipped=st.integers(0, 203),
    in_rtp=st.booleans(),
)
def test_a_payload_may_have_any_size_and_alignment(
    seed, packet_bytes, payload_bytes, skipped, in_rtp
):
    stream = noisy_stream(seed, packet_bytes)[skipped:]
    datagrams = pieces(stream, payload_bytes)
    if in_rtp:
        datagrams = [rtp(65_500 + n, each) for n, each in enumerate(datagrams)]
    assert unpack(paced(datagrams)) == (stream, {})


@pytest.mark.parametrize("kind", [0, 32, 96])
def test_another_payload_type_is_recognised_by_its_second_datagram(kind):
    stream = noisy_stream(1, 188)
    datagrams = [rtp(n, each, kind=kind) for n, each in enumerate(pieces(stream, 1400))]
    assert unpack(paced(datagrams))[0].endswith(stream)


FRAMINGS = {
    "bare": sent_bare,
    "rtp": sent_in_rtp,
    "other rtp": lambda first, stop: sent_in_rtp(first, stop, 30_000, ssrc=9),
}


@pytest.mark.parametrize("second_sender", ["main", "backup"])
@pytest.mark.parametrize("count", [1, 50])
@pytest.mark.parametrize(
    ("before", "after"), [("bare", "rtp"), ("rtp", "bare"), ("rtp", "other rtp")]
)
def test_a_change_of_framing_or_sender_loses_nothing(before, after, count, second_sender):
    arrivals = paced(FRAMINGS[before](0, count))
    arrivals += paced(FRAMINGS[after](count, 200), second_sender, count * 0.01)
    assert unpack(arrivals) == (numbers(0, 200), {"source_changes": 1})


@pytest.mark.parametrize("framing", ["bare", "rtp"])
def test_a_sender_may_take_a_new_port_for_every_datagram(framing):
    arrivals = [(n * 0.01, f"port {n}", each) for n, each in enumerate(FRAMINGS[framing](0, 200))]
    assert unpack(arrivals) == (numbers(0, 200), {"source_changes": 199})


@pytest.mark.parametrize(
    ("main", "backup", "sender", "counter"),
    [
        ("rtp", "other rtp", "main", "rtp_other_source"),
        ("rtp", "rtp", "backup", "rtp_other_source"),
        ("bare", "bare", "backup", "udp_other_source"),
        ("rtp", "bare", "backup", "udp_other_source"),
    ],
)
def test_of_two_senders_one_is_followed_and_the_clash_is_logged_once(
    main, backup, sender, counter, caplog
):
    arrivals = paced(FRAMINGS[main](0, 200)) + paced(FRAMINGS[backup](500, 700), sender, 0.005)
    assert unpack(arrivals) == (numbers(0, 200), {counter: 200})
    (message,) = caplog.messages
    assert message.startswith("two sources clash on the input: following main (")
    assert f"leaving out {sender} (" in message


def test_the_backup_takes_over_where_the_main_sender_stops():
    arrivals = paced(sent_in_rtp(0, 50)) + paced(sent_in_rtp(0, 200, 900), "backup", -0.005)[1:]
    counts = {"rtp_other_source": 49, "source_changes": 1}
    assert unpack(arrivals) == (numbers(0, 200), counts)


def test_strays_neither_enter_the_stream_nor_end_the_count_of_a_gap():
    arrivals = paced(sent_in_rtp(0, 50)) + paced(sent_in_rtp(550, 600), start_s=5.5)
    arrivals += [(0.1, "scanner", b"hello"), (2, "main", RECEIVER_REPORT), (3, "other", bytes(900))]
    counts = {"rtp_lost": 500, "rtp_malformed": 2}
    assert unpack(arrivals) == (numbers(0, 50) + numbers(550, 600), counts)


@pytest.mark.parametrize("useless", [bytes(1316), rtp(5, b"", ssrc=1)])
def test_a_sender_of_nothing_useful_does_not_keep_out_a_stream(useless):
    arrivals = paced([useless] * 100, "other") + paced(sent_bare(0, 90), start_s=0.005)
    assert unpack(arrivals)[0].lstrip(b"\0") == numbers(0, 90)


def test_empty_rtp_packets_are_named_and_keep_the_sequence():
    unpacker = Unpacker(bytes.hex)
    results = []
    for number, payload in enumerate([bare(0), b"", b"", bare(1)]):
        unpacker.offer(b"server", [rtp(number, payload)], number)
        results.append((unpacker.take(number), unpacker.cause))
    assert results == [(bare(0), None), *[(b"", Cause.EMPTY_PACKETS)] * 2, (bare(1), None)]
    assert not +unpacker.tally


def test_what_waits_is_bounded_even_if_time_stands_still():
    unpacker = Unpacker(bytes.hex)
    unpacker.offer(b"main", [bare(0)], 0)
    unpacker.offer(b"backup", [bare(1)] * 7000, 0)
    assert len(unpacker.take(0)) == 7001 * 1316
