"""A socket that listens at a unicast address, or has joined a multicast group."""

import socket
import struct
from pathlib import Path

from probe.sources.address import IpAddress, UdpAddress

WANTED_BUFFER_BYTES = 4 << 20
SO_RCVBUFFORCE = 33
IP_MULTICAST_ALL = 49
MCAST_JOIN_GROUP = 42
MCAST_JOIN_SOURCE_GROUP = 46
SOCKADDR_STORAGE_BYTES = 128


def listen(address: UdpAddress, buffer_bytes: int = WANTED_BUFFER_BYTES) -> socket.socket:
    """Non-blocking. Without CAP_NET_ADMIN, net.core.rmem_max limits `buffer_bytes`."""
    channel = socket.socket(_family(address.host), socket.SOCK_DGRAM)
    try:
        channel.setblocking(False)
        try:
            channel.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, buffer_bytes)
        except OSError:
            channel.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, buffer_bytes)
        if address.host.is_multicast:
            _join(channel, address)
        else:
            # Not shared: of two sockets on a unicast port, only one would get the stream.
            channel.bind((str(address.host), address.port))
    except OSError:
        channel.close()
        raise
    return channel


def granted_bytes(channel: socket.socket) -> int:
    """The limit on queued datagrams, their bookkeeping included: twice what was asked, at best."""
    return channel.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)


def unprivileged_limit_bytes() -> int | None:
    """net.core.rmem_max, where it can be read."""
    try:
        return int(Path("/proc/sys/net/core/rmem_max").read_text())
    except OSError:
        return None


def _join(channel: socket.socket, address: UdpAddress) -> None:
    """RFC 3678, clause 5.1: one request for both IP versions."""
    index = socket.if_nametoindex(address.interface) if address.interface else 0
    channel.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # The player listens here too.
    if address.host.version == 4:
        level = socket.IPPROTO_IP
        channel.setsockopt(level, IP_MULTICAST_ALL, 0)
        channel.bind((str(address.host), address.port))
    else:
        level = socket.IPPROTO_IPV6
        channel.bind((str(address.host), address.port, 0, index))
    request = struct.pack("I0P", index) + _sockaddr(address.host)
    if address.source:
        channel.setsockopt(level, MCAST_JOIN_SOURCE_GROUP, request + _sockaddr(address.source))
    else:
        channel.setsockopt(level, MCAST_JOIN_GROUP, request)


def _sockaddr(host: IpAddress) -> bytes:
    layout = "=H2x4s" if host.version == 4 else "=H6x16s"
    return struct.pack(layout, _family(host), host.packed).ljust(SOCKADDR_STORAGE_BYTES, b"\0")


def _family(host: IpAddress) -> socket.AddressFamily:
    return socket.AF_INET if host.version == 4 else socket.AF_INET6
