"""Input URLs, taken apart."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar
from urllib.parse import SplitResult, unquote, urlsplit

from probe.errors import UsageError
from probe.sources.udp_address import UdpAddress, is_bare_endpoint, parse_udp_address

__all__ = ["Address", "DvbAddress", "FileAddress", "HttpAddress", "UdpAddress", "parse_address"]

_BAD_SERVER = "it has no host, or a bad host or port"
_FORMS = "dvb://adapter0/demux0, udp://HOST:PORT, rtp://HOST:PORT, http://HOST/PATH or a file"
_SERVER_OR_LOGIN = re.compile(r"[\w.-]+:[0-9]{1,5}[/?]|[^/:]+:[^/]*@")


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
    url: str = field(repr=False)
    """Keep it out of messages: it names the service, and may hold a token."""


Address = FileAddress | DvbAddress | HttpAddress | UdpAddress


def parse_address(text: str, base: Path = Path()) -> Address:
    """A relative path is taken from `base`."""
    scheme, separator, rest = text.partition(":")
    scheme = scheme.lower()
    if not rest.startswith("//"):
        if separator and scheme in ("udp", "rtp", "dvb", "http", "https"):
            raise UsageError(f"the input URL lacks // after '{scheme}:'; use {_FORMS}")
        if (forms := _forms_with_scheme(text)) and not os.path.exists(base / text):  # noqa: PTH110
            raise UsageError(f"the input lacks a scheme; use {forms}")
        return FileAddress(base / text)
    if scheme in ("udp", "rtp"):
        return parse_udp_address(scheme, rest[2:].strip())
    try:
        parts = urlsplit(text)
        if scheme in ("http", "https"):
            return _http(parts)
    except ValueError as error:
        # The parser's own message can quote a password that it took for a port.
        raise UsageError(f"bad {scheme} input URL: {_BAD_SERVER}; use {_FORMS}") from error
    if scheme == "file" and not parts.netloc:
        return FileAddress(Path(unquote(parts.path)))
    if scheme == "dvb" and (match := re.fullmatch(r"//(adapter\d+)(?:/(demux\d+))?/?", rest)):
        return DvbAddress(Path("/dev/dvb", match[1], match[2] or "demux0"))
    shown = text if scheme in ("dvb", "file") else f"{scheme}://"
    raise UsageError(f"{shown!r} is no input that the probe knows; use {_FORMS}")


def _forms_with_scheme(text: str) -> str | None:
    """What to write instead, if `text` looks like a URL without its scheme. It quotes no login."""
    if is_bare_endpoint(text):
        endpoint = text.partition("/")[0].lstrip("@")
        return f"udp://{endpoint} or rtp://{endpoint}"
    return _FORMS if _SERVER_OR_LOGIN.match(text) else None


def _http(parts: SplitResult) -> HttpAddress:
    if "@" in parts.netloc:
        raise UsageError(
            "the input URL holds credentials; set http.username and http.password_file"
        )
    if not (parts.hostname or "").encode("idna") or parts.port == 0:
        raise ValueError(_BAD_SERVER)
    if not re.fullmatch(r"[!-~]+", parts.geturl()):
        raise UsageError(
            f"spaces and accented letters in the input URL must be percent-encoded; use {_FORMS}"
        )
    return HttpAddress(parts.geturl())
