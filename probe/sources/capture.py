"""The transport stream inside a pcap or pcapng file of UDP or RTP. Needs the extra `pcap`."""

import ipaddress
import logging
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO

import dpkt

from probe.errors import ProbeError
from probe.sources.rtp import Payload, RtpReorderer, is_rtp, rtp_payload
from probe.transport.framing import STRIDES
from probe.transport.packets import PACKET_BYTES, SYNC_BYTE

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


class _BoundedReads:
    """Keeps a corrupt record length from reserving gigabytes."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def read(self, size: int) -> bytes:
        if not 0 <= size <= _MAX_RECORD_BYTES:
            raise ValueError(f"a record of {size} bytes")
        return self._file.read(size)


def read_capture(file: BinaryIO, name: str, *, pcapng: bool) -> Iterator[Payload]:
    """The payloads of the first flow that carries a transport stream, in order."""
    chosen: _Flow | None = None
    others: set[_Flow] = set()
    rtp = RtpReorderer()
    in_rtp = False
    incomplete = 0
    for flow, data, whole in _datagrams(file, name, pcapng):
        if flow != chosen:
            if flow in others or not _carries_transport(data, whole):
                continue
            if chosen is not None:
                if len(others) < _MAX_NAMED_FLOWS:
                    others.add(flow)
                    _log.warning("reading the flow from %s, and not that from %s", chosen, flow)
                continue
            chosen, in_rtp = flow, is_rtp(data)
        if not whole:
            incomplete += 1
        elif in_rtp:
            yield from rtp.push(data)
        else:
            yield data
    yield from rtp.flush()
    if chosen is None:
        raise ProbeError(f"{name} holds no transport stream over UDP or RTP; capture such a flow")
    if incomplete:
        _log.warning("%d datagrams are cut short or fragmented, and are left out", incomplete)
    if rtp.lost or rtp.reordered or rtp.duplicates:
        _log.info("RTP: %d lost, %d reordered, %d copies", rtp.lost, rtp.reordered, rtp.duplicates)


def _datagrams(file: BinaryIO, name: str, pcapng: bool) -> Iterator[tuple[_Flow, bytes, bool]]:
    """Each UDP payload, with its flow and whether the capture holds all of it."""
    try:
        reader = (dpkt.pcapng if pcapng else dpkt.pcap).Reader(_BoundedReads(file))
    except _PARSE_ERRORS as error:
        raise ProbeError(f"{name} has a broken capture header; export it again") from error
    link = _LINKS.get(reader.datalink())
    if link is None:
        raise ProbeError(f"{name} has link type {reader.datalink()}; capture on Ethernet instead")
    try:
        for _, frame in reader:
            try:
                packet = link(frame)
            except _PARSE_ERRORS:
                continue
            udp = getattr(packet, "data", None)
            if isinstance(udp, dpkt.udp.UDP):
                size = udp.ulen - _UDP_HEADER_BYTES
                flow = _Flow(packet.src, packet.dst, udp.dport)
                yield flow, udp.data[:size], len(udp.data) >= size
    except _PARSE_ERRORS:
        _log.warning("the capture ends in a broken record; what precedes it is used")


def _carries_transport(datagram: bytes, whole: bool) -> bool:
    payload = rtp_payload(datagram) if is_rtp(datagram) else datagram
    if not whole or payload is None or len(payload) < PACKET_BYTES:
        return False
    return any(
        set(payload[::stride]) == {SYNC_BYTE}
        and (len(payload) % stride == 0 or len(payload) > 4 * stride)
        for stride in STRIDES
    )
