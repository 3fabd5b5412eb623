"""A transport stream in UDP datagrams, bare or in RTP."""

import errno
import socket
import time

from probe.errors import ProbeError
from probe.runtime.wakeup import Wakeup
from probe.sources.address import UdpAddress
from probe.sources.datagrams import Burst, DatagramReader, datagram_reader
from probe.sources.inbox import Inbox
from probe.sources.intake import SourceError
from probe.sources.pause import Pause
from probe.sources.records import Break
from probe.sources.rtp import RtpReorderer, rtp_payload
from probe.sources.udp_socket import WANTED_BUFFER_BYTES, granted_bytes, listen
from probe.transport.packets import PACKET_BYTES, SYNC_BYTE

_RTP_COUNTERS = ("lost", "reordered", "duplicates", "malformed")
_BOOKKEEPING_BYTES = 1000
"""What the kernel charges to the buffer for a datagram, beyond its length."""
_SILENCE_S = 1.0
_REJOIN_S = 30.0
_FATAL_AT_START = (errno.EADDRINUSE, errno.EACCES)


class UdpSource:
    """A `Source`. Either scheme takes either framing, as playlists often name the wrong one."""

    def __init__(
        self, address: UdpAddress, longest_pause_s: float, buffer_bytes: int = WANTED_BUFFER_BYTES
    ) -> None:
        rtp_counters = _RTP_COUNTERS if address.kind == "rtp" else ()
        self.counters = ("socket_drops", *(f"rtp_{name}" for name in rtp_counters))
        self._address = address
        self._longest_pause_s = longest_pause_s
        self._buffer_bytes = buffer_bytes
        self._channel: socket.socket | None = None
        self._tried = False

    def open(self) -> None:
        first, self._tried = not self._tried, True
        try:
            self._channel = listen(self._address, self._buffer_bytes)
        except OSError as error:
            cause = f"cannot listen on UDP port {self._address.port}: {error.strerror or error}"
            if first and error.errno in _FATAL_AT_START:
                raise ProbeError(f"{cause}; choose another port") from error
            if self._address.host.is_multicast:
                raise SourceError(f"{cause}; name an interface that is up") from error
            raise SourceError(f"{cause}; give an address of this device, or 0.0.0.0") from error

    def pump(self, inbox: Inbox, stop: Wakeup) -> None:
        assert self._channel is not None
        unpacker = _Unpacker(inbox)
        try:
            self._receive(self._channel, unpacker, stop)
        except OSError as error:
            raise SourceError(f"cannot receive: {error.strerror}; check the network") from error
        finally:
            unpacker.flush()

    def close(self) -> None:
        if self._channel:
            self._channel.close()
            self._channel = None

    def _receive(self, channel: socket.socket, unpacker: "_Unpacker", stop: Wakeup) -> None:
        reader = datagram_reader(channel)
        capacity = granted_bytes(channel)
        pause = Pause(capacity, self._longest_pause_s)
        heard_s = time.monotonic()
        while True:
            stopping = stop.is_set
            filled = _drain(reader, unpacker, capacity)
            if stopping:
                return
            if filled:
                heard_s = time.monotonic()
                pause.note(filled)
                stop.wait(pause.seconds)
                continue
            silence_s = time.monotonic() - heard_s
            if silence_s >= _SILENCE_S:
                unpacker.flush()
                pause.restart()
            if silence_s >= _REJOIN_S and self._address.host.is_multicast:
                # A membership dies with its interface, and nothing tells the socket.
                raise SourceError("the multicast group is silent; check the address and interface")
            stop.wait(_SILENCE_S, channel.fileno())


def _drain(reader: DatagramReader, unpacker: "_Unpacker", capacity: int) -> int:
    """Empty the socket, and estimate how much of its buffer was in use."""
    filled = 0
    while filled < capacity and (bursts := reader.read()):
        for burst in bursts:
            filled += sum(map(len, burst.datagrams)) + _BOOKKEEPING_BYTES * len(burst.datagrams)
            unpacker.take(burst)
    return filled


class _Unpacker:
    """From datagrams to stream bytes, with a `Break` wherever the socket overran."""

    def __init__(self, inbox: Inbox) -> None:
        self._inbox = inbox
        self._drops_total = 0
        self._reorderer: RtpReorderer | None = None
        self._counted = dict.fromkeys(_RTP_COUNTERS, 0)

    def take(self, burst: Burst) -> None:
        if drops := (burst.drops_total - self._drops_total) % (1 << 32):
            self._drops_total = burst.drops_total
            self.flush()  # The gap in RTP's numbers is not the network's.
            self._inbox.count("socket_drops", drops)
            self._inbox.mark(Break())
        datagrams = burst.datagrams
        if self._reorderer is None and any(map(_is_rtp_stream, datagrams[:2])):
            self._reorderer = RtpReorderer()
        if self._reorderer is None:
            self._inbox.put(b"".join(datagrams))
            return
        push = self._reorderer.push
        self._inbox.put(b"".join([payload for d in datagrams for payload in push(d)]))
        self._count()

    def flush(self) -> None:
        """Hand on what waits for a missing datagram, and forget the sequence."""
        self._inbox.beat()
        if self._reorderer is not None:
            self._inbox.put(b"".join(self._reorderer.flush()))
            self._count()
            self._reorderer = None
            self._counted = dict.fromkeys(_RTP_COUNTERS, 0)

    def _count(self) -> None:
        for name, counted in self._counted.items():
            self._counted[name] = total = getattr(self._reorderer, name)
            self._inbox.count(f"rtp_{name}", total - counted)


def _is_rtp_stream(datagram: bytes) -> bool:
    """Strict, since a bare stream cut at any byte can begin like an RTP header."""
    payload = rtp_payload(datagram) or b""
    return len(payload) % PACKET_BYTES == 0 and set(payload[::PACKET_BYTES]) == {SYNC_BYTE}
