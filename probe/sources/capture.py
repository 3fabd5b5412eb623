"""The transport stream inside a pcap or pcapng file of UDP or RTP. Needs the extra `pcap`."""

import ipaddress
import logging
import math
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO, NamedTuple

import dpkt

from probe.errors import ProbeError
from probe.sources.rtp import rtp_payload
from probe.sources.unpacker import Unpacker
from probe.transport.framing import has_sync_pattern

_log = logging.getLogger(__name__)

_MAX_RECORD_BYTES = 1 << 24
_MAX_NAMED_FLOWS = 16
_UDP_HEADER_BYTES = 8
# dpkt lets these escape from malformed input, beside its own.
_PARSE_ERRORS = (
    dpkt.Error,
    struct.error,
    AttributeError,
    LookupError,
    RecursionError,
    TypeError,
    ValueError,
)


def _bare_ip(frame: bytes) -> Any:
    return dpkt.ip6.IP6(frame) if frame[0] >> 4 == 6 else dpkt.ip.IP(frame)


# Link types as numbered in the files, each with the way to its network layer.
_LINKS: dict[int, Callable[[bytes], Any]] = {
    1: lambda frame: dpkt.ethernet.Ethernet(frame).data,
    113: lambda frame: dpkt.sll.SLL(frame).data,
    276: lambda frame: dpkt.sll2.SLL2(frame).data,
    **dict.fromkeys((0, 108), lambda frame: _bare_ip(frame[4:])),
    **dict.fromkeys((12, 14, 101, 228, 229), _bare_ip),
}


@dataclass(frozen=True, slots=True)
class _Flow:
    """The sender's port is no part of it, as a sender that restarts takes another."""

    source: bytes
    destination: bytes
    port: int

    def __str__(self) -> str:
        source, destination = map(ipaddress.ip_address, (self.source, self.destination))
        return f"{source} to {destination} port {self.port}"


class _Datagram(NamedTuple):
    flow: _Flow
    sender_port: int
    time_s: float
    data: bytes
    is_whole: bool
    """Whether the capture holds all of it."""


class _BoundedReads:
    """Keeps a corrupt record length from reserving gigabytes."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def read(self, size: int) -> bytes:
        if not 0 <= size <= _MAX_RECORD_BYTES:
            raise ValueError(f"a record of {size} bytes")
        return self._file.read(size)


def read_capture(file: BinaryIO, name: str, *, pcapng: bool) -> Iterator[bytes]:
    """The payloads of the first flow that carries a transport stream, in order."""
    chosen: _Flow | None = None
    others: set[_Flow] = set()
    unpacker = Unpacker(lambda sender: f"port {int.from_bytes(sender)}")
    incomplete = 0
    for flow, sender_port, time_s, data, whole in _datagrams(file, name, pcapng):
        if flow != chosen:
            if flow in others or not (whole and _carries_transport(data)):
                continue
            if chosen is not None:
                if len(others) < _MAX_NAMED_FLOWS:
                    others.add(flow)
                    _log.warning("reading the flow from %s, and not that from %s", chosen, flow)
                continue
            chosen = flow
        if whole:
            unpacker.offer(sender_port.to_bytes(2), [data], time_s)
            yield unpacker.take(time_s)
        else:
            incomplete += 1
    yield unpacker.take(math.inf)
    if chosen is None:
        raise ProbeError(f"{name} holds no transport stream over UDP or RTP; capture such a flow")
    if incomplete:
        _log.warning("%d datagrams are cut short or fragmented, and are left out", incomplete)
    counts = [unpacker.tally[name] for name in ("rtp_lost", "rtp_reordered", "rtp_duplicates")]
    if any(counts):
        _log.info("RTP: %d lost, %d reordered, %d copies", *counts)


def _datagrams(file: BinaryIO, name: str, pcapng: bool) -> Iterator[_Datagram]:
    try:
        reader = (dpkt.pcapng if pcapng else dpkt.pcap).Reader(_BoundedReads(file))
    except _PARSE_ERRORS as error:
        raise ProbeError(f"{name} has a broken capture header; export it again") from error
    link = _LINKS.get(reader.datalink())
    if link is None:
        raise ProbeError(f"{name} has link type {reader.datalink()}; capture on Ethernet instead")
    try:
        for time_s, frame in reader:
            try:
                packet = link(frame)
            except _PARSE_ERRORS:
                continue
            udp = getattr(packet, "data", None)
            if isinstance(udp, dpkt.udp.UDP):
                size = udp.ulen - _UDP_HEADER_BYTES
                flow = _Flow(packet.src, packet.dst, udp.dport)
                is_whole = len(udp.data) >= size
                yield _Datagram(flow, udp.sport, float(time_s), udp.data[:size], is_whole)
    except _PARSE_ERRORS:
        _log.warning("the capture ends in a broken record; what precedes it is used")


def _carries_transport(datagram: bytes) -> bool:
    return has_sync_pattern(datagram) or has_sync_pattern(rtp_payload(datagram) or b"")
