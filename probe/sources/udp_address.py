"""UDP and RTP URLs, in the forms that VLC, FFmpeg and TSDuck take."""

import ipaddress
import re
from dataclasses import dataclass
from typing import TypeVar
from urllib.parse import parse_qsl

from probe.errors import UsageError

IpAddress = ipaddress.IPv4Address | ipaddress.IPv6Address
Interface = str | int | IpAddress
"""Its name, its index, or one of its addresses."""

_Value = TypeVar("_Value")
_FORM = "[SOURCE@]GROUP:PORT?interface=NAME, with an IPv6 address in brackets"
_ENDPOINT = re.compile(r"(?:\[(?P<bracketed>[^][]*)\]|(?P<plain>[^][:]*))(?::(?P<port>\d*))?")
_INTERFACE_NAME = re.compile(r"[^\s/%]{1,15}")
_OPTION_MEANINGS = {
    **dict.fromkeys(("interface", "localaddr", "local-address"), "interface"),
    **dict.fromkeys(("source", "sources"), "source"),
    # These tune FFmpeg's own buffers and sending. The probe has its own.
    **dict.fromkeys(("buffer_size", "fifo_size", "overrun_nonfatal", "pkt_size"), None),
    **dict.fromkeys(("reuse", "reuse_socket", "timeout", "ttl"), None),
}


@dataclass(frozen=True, slots=True)
class UdpAddress:
    kind: str
    """`udp` or `rtp`."""
    host: IpAddress
    port: int
    interface: Interface | None = None
    source: IpAddress | None = None


def parse_udp_address(scheme: str, rest: str) -> UdpAddress:
    """`rest` is what follows `://`."""
    try:
        return _parse(scheme, rest)
    except ValueError as error:
        raise UsageError(f"bad {scheme} input URL: {error}; use {scheme}://{_FORM}") from error


def is_bare_endpoint(text: str) -> bool:
    """Whether it is `[SOURCE@]ADDRESS:PORT` with no scheme, as TSDuck and DVBlast take it.

    DVBlast lets options follow a group, after a slash. After any other address that is a path.
    """
    place, _, options = text.partition("/")
    sender, _, receiver = place.rpartition("@")
    try:
        _source(sender)
        host, _, port = _endpoint(receiver)
    except ValueError:
        return False
    return host is not None and port is not None and (host.is_multicast or not options)


def _parse(scheme: str, rest: str) -> UdpAddress:
    place, _, query = rest.partition("?")
    place, _, path = place.partition("/")
    sender, _, receiver = place.rpartition("@")
    if path or ":" not in receiver:
        raise ValueError("it must end with a port")
    host, zone, port = _endpoint(receiver)
    if not port:
        raise ValueError("it must end with a port")
    host = host or ipaddress.IPv4Address(0)
    options = _options(query)
    interface = _only("interface", [_interface(text) for text in (zone, *options["interface"])])
    source = _only("source", [_source(text) for text in (sender, *options["source"])])
    is_link_local = host.version == 6 and _is_link_scoped(host)
    if not host.is_multicast and (source or (interface and not is_link_local)):
        raise UsageError(f"{host} is no multicast group; remove interface and source from the URL")
    if is_link_local and not interface:
        raise ValueError(f"{host} is valid on one link only, so it needs an interface")
    for name, address in (("source", source), ("interface", interface)):
        if isinstance(address, IpAddress) and address.version != host.version:
            raise ValueError(f"the {name} and the group differ in IP version")
    return UdpAddress(scheme, host, port, interface, source)


def _endpoint(text: str) -> tuple[IpAddress | None, str, int | None]:
    """The address, the interface that follows a `%`, and the port."""
    match = _ENDPOINT.fullmatch(text)
    if match is None:
        raise ValueError("it has a bad port, or an IPv6 address that lacks a bracket")
    name, _, zone = (match["bracketed"] or match["plain"] or "").partition("%")
    if match["port"] and int(match["port"]) > 0xFFFF:
        raise ValueError("the port is out of range")
    # RFC 6874 writes the per cent sign itself as %25.
    zone = zone[2:] if zone.startswith("25") and len(zone) > 2 else zone
    return _ip_address(name) if name else None, zone, int(match["port"]) if match["port"] else None


def _ip_address(text: str) -> IpAddress:
    try:
        return ipaddress.ip_address("127.0.0.1" if text.lower() == "localhost" else text)
    except ValueError:
        # Not quoted: what stands before an @ may be a password.
        raise ValueError("the group and the source must be IP addresses") from None


def _options(query: str) -> dict[str, list[str]]:
    options: dict[str, list[str]] = {"interface": [], "source": []}
    for name, value in parse_qsl(query, keep_blank_values=True):
        if name not in _OPTION_MEANINGS:
            raise UsageError(f"unknown option {name!r} in the input URL; use interface or source")
        if meaning := _OPTION_MEANINGS[name]:
            options[meaning] += value.split(",")
    return options


def _only(name: str, values: list[_Value | None]) -> _Value | None:
    given = {value for value in values if value is not None}
    if len(given) > 1:
        raise ValueError(f"it names more than one {name}")
    return given.pop() if given else None


def _source(text: str) -> IpAddress | None:
    """None for any. VLC lets a port follow it, and ignores that."""
    is_bare_ipv6 = text.count(":") > 1 and not text.startswith("[")
    source, _, _ = _endpoint(f"[{text}]" if is_bare_ipv6 else text)
    if source and source.is_multicast:
        raise ValueError(f"the source {source} is a group")
    return None if source is None or source.is_unspecified else source


def _interface(text: str) -> Interface | None:
    """None for the one that the routing table gives."""
    if re.fullmatch(r"[0-9]{0,9}", text):
        return int(text or 0) or None
    try:
        address = ipaddress.ip_address(text.strip("[]").partition("%")[0])
    except ValueError:
        if not _INTERFACE_NAME.fullmatch(text) or re.fullmatch(r"[\d.]+", text):
            raise ValueError(f"{text!r} is neither an interface's name nor an address") from None
        return text
    if address.is_multicast:
        raise ValueError(f"the interface {address} is a group")
    return None if address.is_unspecified else address


def _is_link_scoped(host: IpAddress) -> bool:
    """RFC 4291, clause 2.7: a group's scope is the low half of its second byte."""
    return host.packed[1] & 0x0F <= 2 if host.is_multicast else host.is_link_local
