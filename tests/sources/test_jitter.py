"""Against RFC 3550's formula by hand, and against senders whose timing is known."""

import math
import random
import socket
import time

import numpy as np
import pytest

from probe.sources.datagrams import BatchReader, PlainReader, datagram_reader
from probe.sources.inbox import Inbox
from probe.sources.unpacker import Unpacker
from tests.support.datagrams import bare, pieces, rtp

START_S = 1.8e9
PACKET_S = 188 * 8 / 4e6


def jitter_ms(datagrams, arrivals_s, batch=100, senders=None):
    unpacker, inbox = Unpacker(bytes.decode), Inbox()
    for at in range(0, len(datagrams), batch):
        received_s = START_S + np.array(arrivals_s[at : at + batch])
        sender = senders[at] if senders else b"main"
        unpacker.offer(sender, datagrams[at : at + batch], 0, received_s)
        unpacker.take(0)
    for each in unpacker.jitter:
        inbox.note_jitter(*each)
    found = inbox.take_counters().jitter_ms
    assert inbox.take_counters().jitter_ms is None
    return found


def in_rtp(count, first_ticks=0):
    """Due every 10 ms."""
    return [rtp(number, bare(number), ticks=first_ticks + 900 * number) for number in range(count)]


def multiplex(count, first_s=0.0, padding=b""):
    """At 4 Mbit/s. Two programmes, with clocks of their own, have a PCR in every 100 packets."""
    packets, counters = [], {0x100: 0, 0x200: 0}
    for number in range(count):
        pid, offset_s = (0x200, 0.3) if number % 100 == 50 else (0x100, 0)
        header = bytes([0x47, pid >> 8, 0, 0x10 | counters[pid] % 16])
        counters[pid] += 1
        if number % 50 == 0:
            base = round((first_s + offset_s + number * PACKET_S) * 90_000) % 2**33
            header = header[:3] + bytes([header[3] | 0x20, 7, 0x10]) + (base << 15).to_bytes(6)
        packets.append(header.ljust(188, b"\xff") + padding)
    return b"".join(packets)


@pytest.mark.parametrize("batch", [1, 2, 5])
def test_the_formula_by_hand(batch):
    # Transits of 0, 16, 0, 0 and 32 ms give |D| = 16, 16, 0, 32.
    # J = 1, 1 + 15/16 = 1.9375, 1.9375 * 15/16 = 1.8164 and 1.8164 + 30.1836/16 = 3.7029.
    arrivals_s = [0, 0.026, 0.020, 0.030, 0.072]
    assert jitter_ms(in_rtp(5), arrivals_s, batch) == pytest.approx(8.4568 / 4, abs=0.001)


def test_rtp_with_normal_delays_has_the_jitter_that_theory_gives():
    draw = random.Random(1)
    arrivals_s = [0.01 * number + draw.gauss(0, 0.002) for number in range(5000)]
    expected_ms = 2 * 2 / math.sqrt(math.pi)
    assert jitter_ms(in_rtp(5000), arrivals_s) == pytest.approx(expected_ms, rel=0.04)


@pytest.mark.parametrize("upset", ["wrap", "splice", "clock set", "loss"])
def test_a_punctual_rtp_sender_has_none_whatever_else_happens(upset):
    datagrams, arrivals_s = in_rtp(200, 2**32 - 90_000), [0.01 * number for number in range(200)]
    if upset == "splice":
        datagrams[150:] = in_rtp(200, 10**7)[150:]
    elif upset == "clock set":
        arrivals_s[150:] = [each - 3600 for each in arrivals_s[150:]]
    elif upset == "loss":
        del datagrams[50:70], arrivals_s[50:70]
    assert jitter_ms(datagrams, arrivals_s) < 0.001


def test_a_second_sender_does_not_count():
    datagrams = [each for own in in_rtp(50) for each in (own, rtp(9, bare(9), ssrc=8))]
    arrivals_s = [0.005 * number for number in range(100)]
    assert jitter_ms(datagrams, arrivals_s, 1, [b"main", b"other"] * 50) < 0.001


@pytest.mark.parametrize(("size", "padding"), [(1316, 0), (1472, 0), (188, 0), (1428, 16)])
@pytest.mark.parametrize("deviation_ms", [0, 3])
def test_bare_datagrams_are_held_against_the_pcr(size, padding, deviation_ms):
    """The PCR wraps, and its place in the datagram varies."""
    draw, byte_s = random.Random(2), PACKET_S / (188 + padding)
    datagrams = pieces(multiplex(50_000, 2**33 / 90_000 - 5, bytes(padding)), size)[:-1]
    due_s = (size * byte_s * (number + 1) for number in range(len(datagrams)))
    arrivals_s = [each + draw.gauss(0, deviation_ms / 1000) for each in due_s]
    expected_ms = 2 * deviation_ms / math.sqrt(math.pi)
    assert jitter_ms(datagrams, arrivals_s, 256) == pytest.approx(expected_ms, rel=0.12, abs=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_a_mangled_bare_stream_gives_a_number(seed):
    draw = random.Random(seed)
    datagrams = [
        draw.choice((each, each, each[: draw.randrange(1316)], draw.randbytes(200), b""))
        for each in pieces(multiplex(10_000), 1316)
    ]
    arrivals_s = [7 * PACKET_S * number for number in range(len(datagrams))]
    assert 0 <= jitter_ms(datagrams, arrivals_s, draw.choice((1, 7, 256))) < 1000


def test_it_is_unknown_without_a_pcr():
    assert jitter_ms([bare(number) for number in range(50)], range(50)) is None


@pytest.mark.parametrize("reader", [BatchReader, PlainReader])
def test_a_batch_that_is_read_late_has_the_times_at_which_it_came(reader):
    with socket.socket(type=socket.SOCK_DGRAM) as channel:
        channel.bind(("127.0.0.1", 0))
        channel.setblocking(False)
        datagram_reader(channel)
        time.sleep(0.1)  # The kernel turns its time stamps on in the background.
        bounds_s = [time.time()]
        for _ in range(5):
            with socket.socket(type=socket.SOCK_DGRAM) as sender:
                sender.sendto(b"datagram", channel.getsockname())
            time.sleep(0.002)
            bounds_s.append(time.time())
        arrivals_s = np.concatenate([burst.arrivals_s for burst in reader(channel).read()])
    assert np.searchsorted(bounds_s, arrivals_s).tolist() == [1, 2, 3, 4, 5]


@pytest.mark.parametrize("reader", [BatchReader, PlainReader])
def test_no_time_is_made_up_where_the_kernel_gives_none(reader):
    with socket.socket(type=socket.SOCK_DGRAM) as channel:
        channel.bind(("127.0.0.1", 0))
        channel.setblocking(False)
        channel.sendto(b"datagram", channel.getsockname())
        (burst,) = reader(channel).read()
    assert (burst.datagrams, burst.arrivals_s) == ([b"datagram"], None)
