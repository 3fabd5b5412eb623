"""Datagrams of numbered packets, and a network on simulated time to send them through."""

import math
import struct

from probe.sources.unpacker import Unpacker
from tests.support.live_sources import numbered_packets


def rtp(number, payload, *, ssrc=7, kind=33, flags=0x80, ticks=0):
    return struct.pack(">BBHII", flags, kind, number % 65536, ticks % 2**32, ssrc) + payload


def bare(number):
    return numbered_packets(7 * number, 7)


def pieces(data, size):
    return [data[at : at + size] for at in range(0, len(data), size)]


def unpack(arrivals):
    """The stream and the counts that are not 0, from (time, sender, datagram) triples."""
    unpacker, stream = Unpacker(bytes.decode), b""
    for now_s, sender, datagram in sorted(arrivals, key=lambda arrival: arrival[0]):
        while (due_s := unpacker.due_s) < now_s:
            stream += unpacker.take(due_s)
        unpacker.offer(sender.encode(), [datagram], now_s)
        stream += unpacker.take(now_s)
    return stream + unpacker.take(math.inf), dict(+unpacker.tally)


def paced(datagrams, sender="main", start_s=0, step_s=0.01):
    return [(start_s + index * step_s, sender, each) for index, each in enumerate(datagrams)]
