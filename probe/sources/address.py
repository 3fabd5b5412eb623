"""Input URLs, taken apart."""

import ipaddress
import re
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar
from urllib.parse import SplitResult, parse_qsl, unquote, urlsplit

from probe.errors import UsageError

IpAddress = ipaddress.IPv4Address | ipaddress.IPv6Address
_FORMS = "dvb://adapter0/demux0, udp://HOST:PORT, rtp://HOST:PORT, http://HOST/PATH or a file"


@dataclass(frozen=True, slots=True)
class FileAddress:
    kind: ClassVar[str] = "file"
    path: Path


@dataclass(frozen=True, slots=True)
class DvbAddress:
    kind: ClassVar[str] = "dvb"
    demux: Path

    @property
    def frontend(self) -> Path:
        return self.demux.with_name("frontend0")


@dataclass(frozen=True, slots=True)
class HttpAddress:
    kind: ClassVar[str] = "http"
    url: str

    @property
    def server(self) -> str:
        """For messages. The rest of the URL names the service, and may hold a token."""
        return urlsplit(self.url).netloc


@dataclass(frozen=True, slots=True)
class UdpAddress:
    kind: str
    """`udp` or `rtp`."""
    host: IpAddress
    port: int
    interface: str | None = None
    source: IpAddress | None = None


Address = FileAddress | DvbAddress | HttpAddress | UdpAddress


def parse_address(text: str, base: Path = Path()) -> Address:
    """A relative path is taken from `base`."""
    scheme, separator, rest = text.partition(":")
    scheme = scheme.lower()
    if not rest.startswith("//"):
        if separator and scheme in ("udp", "rtp", "dvb", "http", "https"):
            raise UsageError(f"the input URL lacks // after '{scheme}:'; use {_FORMS}")
        return FileAddress(base / text)
    try:
        parts = urlsplit(text)
        if scheme in ("udp", "rtp"):
            return _udp(parts)
        if scheme in ("http", "https"):
            return _http(parts)
    except ValueError as error:
        raise UsageError(f"bad {scheme} input URL: {error}; use {_FORMS}") from error
    if scheme == "file" and not parts.netloc:
        return FileAddress(Path(unquote(parts.path)))
    if scheme == "dvb" and (match := re.fullmatch(r"//(adapter\d+)(?:/(demux\d+))?/?", rest)):
        return DvbAddress(Path("/dev/dvb", match[1], match[2] or "demux0"))
    shown = text if scheme in ("dvb", "file") else f"{scheme}://"
    raise UsageError(f"{shown!r} is no input that the probe knows; use {_FORMS}")


def _http(parts: SplitResult) -> HttpAddress:
    if "@" in parts.netloc:
        raise UsageError(
            "the input URL holds credentials; set http.username and http.password_file"
        )
    if not (parts.hostname or "").encode("idna") or parts.port == 0:
        raise ValueError("it has no host, or port 0")
    if not re.fullmatch(r"[!-~]+", parts.geturl()):
        raise ValueError("spaces and accented letters must be percent-encoded")
    return HttpAddress(parts.geturl())


def _udp(parts: SplitResult) -> UdpAddress:
    if not parts.port or parts.path not in ("", "/"):
        raise ValueError("it must end with a port")
    options = dict(parse_qsl(parts.query, keep_blank_values=True))
    if unknown := options.keys() - {"interface", "source"}:
        raise UsageError(
            f"unknown option {min(unknown)!r} in the input URL; use interface or source"
        )
    name = parts.hostname or "0.0.0.0"
    host = ipaddress.ip_address("127.0.0.1" if name == "localhost" else name)
    sender = options.get("source") or parts.username
    source = ipaddress.ip_address(sender) if sender else None
    interface = options.get("interface") or None
    if (source or interface) and not host.is_multicast:
        raise UsageError(f"{host} is no multicast group; remove interface and source from the URL")
    if source and source.version != host.version:
        raise ValueError("the source and the group differ in IP version")
    return UdpAddress(parts.scheme, host, parts.port, interface, source)
