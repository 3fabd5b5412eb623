"""Interleaves the packets of an intact stream, and gives each its time, clock and counter."""

import math
from collections import Counter
from collections.abc import Iterator
from operator import attrgetter

from tools.oddities.packets import NULL_PID, SOUND_PID, Packet, null_packet
from tools.oddities.recipe import Pcr, Recipe, Splice
from tools.oddities.schedule import Span
from tools.oddities.sound import sound_packets
from tools.oddities.tables import pcr_pid, table_payloads
from tools.oddities.video import video_packets

_TABLE_INTERVAL_S = 0.1
_PCR_INTERVAL_S = 0.03
_HEADROOM = 1.4
"""A constant rate is so much above the mean of the busiest second."""
_COUNTER_JUMP = 6


def multiplex(recipe: Recipe, spans: list[Span]) -> list[Packet]:
    by_span = [_interleave(recipe, span) for span in spans]
    if recipe.constant_rate:
        by_span = _at_constant_rate(by_span)
    counters: Counter[int] = Counter()
    for span, packets in zip(spans, by_span, strict=True):
        if span.splice:
            _splice(recipe, span.splice, packets, counters)
        for packet in packets:
            counters[packet.pid] += bool(packet.payload)
            packet.counter, packet.clock = counters[packet.pid], span.clock(packet.time_s)
    return [packet for packets in by_span for packet in packets]


def _interleave(recipe: Recipe, span: Span) -> list[Packet]:
    """At equal times, the tables and the PCR come before what depends on them."""
    tables = table_payloads(recipe)
    packets = [
        Packet(time_s, pid, payload, starts_unit=True)
        for time_s in _every(_TABLE_INTERVAL_S, span)
        for pid, payload in tables.items()
    ]
    if recipe.pcr is not Pcr.ABSENT:
        pid = pcr_pid(recipe)
        packets += (Packet(time_s, pid, has_pcr=True) for time_s in _every(_PCR_INTERVAL_S, span))
    packets += video_packets(recipe, span)
    if recipe.has_sound:
        packets += sound_packets(span)
    return sorted(packets, key=attrgetter("time_s"))


def _every(interval_s: float, span: Span) -> Iterator[float]:
    count = math.ceil((span.end_s - span.start_s) / interval_s)
    return (span.start_s + index * interval_s for index in range(count))


def _at_constant_rate(by_span: list[list[Packet]]) -> list[list[Packet]]:
    """Each packet takes the first free slot from its time on, and null packets fill the rest."""
    seconds = Counter(int(packet.time_s) for packets in by_span for packet in packets)
    slot_s = 1 / (_HEADROOM * max(seconds.values()))
    slot = 0
    paced: list[list[Packet]] = []
    for packets in by_span:
        paced.append([])
        for packet in packets:
            while slot * slot_s < packet.time_s:
                paced[-1].append(null_packet(slot * slot_s))
                slot += 1
            packet.time_s = slot * slot_s
            paced[-1].append(packet)
            slot += 1
    return paced


def _splice(recipe: Recipe, splice: Splice, after: list[Packet], counters: Counter[int]) -> None:
    """A signalled one flags the new time base, and each counter that jumps (2.4.3.5)."""
    streams = {recipe.video_pid, SOUND_PID}
    if splice.breaks_counters:
        for pid in streams if splice.signalled else set(counters) - {NULL_PID}:
            counters[pid] += _COUNTER_JUMP
    if splice.signalled:
        unflagged = {recipe.video_pid if recipe.pcr is Pcr.ABSENT else pcr_pid(recipe)}
        unflagged |= streams if splice.breaks_counters else set()
        for packet in after:
            packet.discontinuity = packet.pid in unflagged
            unflagged.discard(packet.pid)
