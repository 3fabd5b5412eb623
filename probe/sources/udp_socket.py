"""A socket that listens at a unicast address, or has joined a multicast group."""

import errno
import ipaddress
import os
import socket
import struct
from contextlib import suppress
from pathlib import Path

from probe.sources.udp_address import Interface, IpAddress, UdpAddress

WANTED_BUFFER_BYTES = 4 << 20
SO_RCVBUFFORCE = 33
IP_ADD_SOURCE_MEMBERSHIP = 39
IP_MULTICAST_ALL = 49
MCAST_JOIN_GROUP = 42
MCAST_JOIN_SOURCE_GROUP = 46
SOCKADDR_STORAGE_BYTES = 128
_IPV6_ADDRESSES = Path("/proc/self/net/if_inet6")


def listen(address: UdpAddress, buffer_bytes: int = WANTED_BUFFER_BYTES) -> socket.socket:
    """Non-blocking. Without CAP_NET_ADMIN, net.core.rmem_max limits `buffer_bytes`."""
    channel = socket.socket(_family(address.host), socket.SOCK_DGRAM)
    try:
        channel.setblocking(False)
        try:
            channel.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, buffer_bytes)
        except OSError:
            channel.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, buffer_bytes)
        # The player listens to a group too. A unicast port is not shared: of two sockets on it,
        # only one would get the stream.
        channel.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, address.host.is_multicast)
        (_listen_ipv4 if address.host.version == 4 else _listen_ipv6)(channel, address)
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


def _listen_ipv4(channel: socket.socket, address: UdpAddress) -> None:
    group, interface, source = address.host, address.interface, address.source
    # Otherwise it also gets what other sockets have joined, on any interface.
    channel.setsockopt(socket.IPPROTO_IP, IP_MULTICAST_ALL, 0)
    channel.bind((str(group), address.port))
    if isinstance(interface, ipaddress.IPv4Address):
        # RFC 3678, clause 4.1: the older requests name an interface by its address.
        option = IP_ADD_SOURCE_MEMBERSHIP if source else socket.IP_ADD_MEMBERSHIP
        request = group.packed + interface.packed + (source.packed if source else b"")
        channel.setsockopt(socket.IPPROTO_IP, option, request)
    elif group.is_multicast:
        _join(channel, socket.IPPROTO_IP, address, _index(interface))


def _listen_ipv6(channel: socket.socket, address: UdpAddress) -> None:
    index = _index(address.interface)
    if index:
        # IPv6 hands a group to its members from whichever interface it came. Before Linux 5.7 this
        # needs CAP_NET_RAW; without it, a copy from elsewhere is left out as a second source.
        with suppress(PermissionError):
            name = os.fsencode(socket.if_indextoname(index))
            channel.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, name)
    channel.bind((str(address.host), address.port, 0, index))
    if address.host.is_multicast:
        _join(channel, socket.IPPROTO_IPV6, address, index)


def _join(channel: socket.socket, level: int, address: UdpAddress, index: int) -> None:
    """RFC 3678, clause 5.1: one request for both IP versions."""
    request = struct.pack("I0P", index) + _sockaddr(address.host)
    if address.source:
        channel.setsockopt(level, MCAST_JOIN_SOURCE_GROUP, request + _sockaddr(address.source))
    else:
        channel.setsockopt(level, MCAST_JOIN_GROUP, request)


def _index(interface: Interface | None) -> int:
    """0 leaves the choice to the routing table. An address is one of IPv6."""
    if isinstance(interface, str):
        return socket.if_nametoindex(interface)
    if not isinstance(interface, IpAddress):
        return interface or 0
    for line in _IPV6_ADDRESSES.read_bytes().splitlines():
        address, index, *_ = line.split()
        if address.decode() == interface.packed.hex():
            return int(index, 16)
    raise OSError(errno.ENODEV, "no interface has that address")


def _sockaddr(host: IpAddress) -> bytes:
    layout = "=H2x4s" if host.version == 4 else "=H6x16s"
    return struct.pack(layout, _family(host), host.packed).ljust(SOCKADDR_STORAGE_BYTES, b"\0")


def _family(host: IpAddress) -> socket.AddressFamily:
    return socket.AF_INET if host.version == 4 else socket.AF_INET6
