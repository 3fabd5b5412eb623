"""A transport stream in UDP datagrams, bare or in RTP."""

import errno
import math
import socket
import time

from probe.errors import ProbeError
from probe.runtime.wakeup import Wakeup
from probe.sources.address import UdpAddress
from probe.sources.datagrams import DatagramReader, datagram_reader, name_sender
from probe.sources.inbox import Inbox
from probe.sources.intake import SourceError
from probe.sources.pause import Pause
from probe.sources.records import Break, Cause
from probe.sources.udp_socket import WANTED_BUFFER_BYTES, granted_bytes, listen
from probe.sources.unpacker import COUNTERS, RTP_COUNTERS, Unpacker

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
        rtp_counters = RTP_COUNTERS if address.kind == "rtp" else ()
        self.counters = ("socket_drops", *COUNTERS, *rtp_counters)
        self._address = address
        self._longest_pause_s = longest_pause_s
        self._buffer_bytes = buffer_bytes
        self._channel: socket.socket | None = None
        self._tried = False
        self._drops_total = 0
        # It outlives the socket, so that a gap is counted across a fresh join.
        self._unpacker = Unpacker(name_sender)

    def open(self) -> None:
        first, self._tried = not self._tried, True
        self._drops_total = 0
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
        try:
            self._receive(self._channel, inbox, stop)
        except OSError as error:
            raise SourceError(f"cannot receive: {error.strerror}; check the network") from error
        finally:
            self._hand_on(inbox, math.inf)

    def close(self) -> None:
        if self._channel:
            self._channel.close()
            self._channel = None

    def _receive(self, channel: socket.socket, inbox: Inbox, stop: Wakeup) -> None:
        reader = datagram_reader(channel)
        capacity = granted_bytes(channel)
        pause = Pause(capacity, self._longest_pause_s)
        heard_s = time.monotonic()
        while True:
            stopping, now_s = stop.is_set, time.monotonic()
            filled = self._drain(reader, inbox, capacity)
            if not filled and now_s - heard_s >= _SILENCE_S:
                self._unpacker.cause = None
                pause.restart()
            # The time is that before the reading: what came since has not been seen.
            self._hand_on(inbox, now_s)
            if stopping:
                return
            until_due_s = self._unpacker.due_s - time.monotonic()
            if filled:
                heard_s = now_s
                pause.note(filled)
                stop.wait(min(pause.seconds, until_due_s))
            elif now_s - heard_s >= _REJOIN_S and self._address.host.is_multicast:
                # A membership dies with its interface, and nothing tells the socket.
                message = "the multicast group is silent; check the address and interface"
                raise SourceError(message, Cause.NO_DATA)
            else:
                stop.wait(min(_SILENCE_S, until_due_s), channel.fileno())

    def _drain(self, reader: DatagramReader, inbox: Inbox, capacity: int) -> int:
        """Empty the socket, and estimate how much of its buffer was in use."""
        filled = 0
        while filled < capacity and (bursts := reader.read()):
            now_s = time.monotonic()
            for burst in bursts:
                datagrams = burst.datagrams
                filled += sum(map(len, datagrams)) + _BOOKKEEPING_BYTES * len(datagrams)
                if drops := (burst.drops_total - self._drops_total) % (1 << 32):
                    self._drops_total = burst.drops_total
                    inbox.put(self._unpacker.take(-math.inf) + self._unpacker.interrupt())
                    inbox.count("socket_drops", drops)
                    inbox.mark(Break())
                self._unpacker.offer(burst.sender, datagrams, now_s, burst.arrivals_s)
        return filled

    def _hand_on(self, inbox: Inbox, now_s: float) -> None:
        unpacker = self._unpacker
        stream = unpacker.take(now_s)
        for counter, amount in unpacker.tally.items():
            inbox.count(counter, amount)
        unpacker.tally.clear()
        for total_s, samples in unpacker.jitter:
            inbox.note_jitter(total_s, samples)
        unpacker.jitter.clear()
        inbox.put(stream)
        inbox.cause = unpacker.cause
