"""The HTTP write endpoint of a time-series database.

This uses `http.client`, which keeps its connection and follows no redirect. A POST that is
redirected to a login page ends in a 200, and the reports would count as stored.
"""

import base64
import http.client
import ssl
from dataclasses import dataclass
from http import HTTPStatus
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

from probe.errors import UsageError
from probe.runtime.text import printable, read_password

_TIMEOUT_S = 30
_MAX_ANSWER_BYTES = 4096
_BLAMES_THE_CONTENT = (
    HTTPStatus.BAD_REQUEST,
    HTTPStatus.REQUEST_ENTITY_TOO_LARGE,
    HTTPStatus.UNPROCESSABLE_ENTITY,
)


class WriteError(Exception):
    """The points were not stored, or not all of them."""


class RefusedError(WriteError):
    """The database says that the fault lies in what was sent."""


@dataclass(frozen=True, slots=True)
class DatabaseSettings:
    url: str
    username: str | None = None
    password_file: Path | None = None
    token_file: Path | None = None
    ca_file: Path | None = None


class Database:
    """Raises `UsageError` for settings that cannot work. It connects at the first write."""

    def __init__(self, settings: DatabaseSettings) -> None:
        _check_url(settings.url)
        url = urlsplit(settings.url)
        self._target = (url.path if url.path.strip("/") else "/write") + (
            f"?{url.query}" if url.query else ""
        )
        self._headers = {"Content-Type": "text/plain; charset=utf-8", **_authorization(settings)}
        self._connection: http.client.HTTPConnection
        if url.scheme == "https":
            context = _tls_context(settings.ca_file)
            self._connection = http.client.HTTPSConnection(
                url.netloc, timeout=_TIMEOUT_S, context=context
            )
        elif settings.ca_file:
            raise UsageError("--database-ca-file is set but the URL is not encrypted; use https://")
        else:
            self._connection = http.client.HTTPConnection(url.netloc, timeout=_TIMEOUT_S)

    def write(self, body: bytes) -> None:
        """Returns only if the database has accepted every line."""
        was_open = self._connection.sock is not None
        try:
            self._connection.request("POST", self._target, body, self._headers)
            response = self._connection.getresponse()
            answer = response.read(_MAX_ANSWER_BYTES)
        except (OSError, http.client.HTTPException) as error:
            self._connection.close()
            if was_open and isinstance(error, ConnectionError):
                # Servers close idle connections; that is no failure yet.
                self.write(body)
                return
            raise WriteError(printable(str(error))) from error
        if not response.isclosed():
            self._connection.close()
        if not HTTPStatus.OK <= response.status < HTTPStatus.MULTIPLE_CHOICES:
            kind = RefusedError if response.status in _BLAMES_THE_CONTENT else WriteError
            detail = printable(answer[:200].decode(errors="replace").strip())
            raise kind(f"HTTP {response.status} {detail}")


def _check_url(text: str) -> None:
    # No message repeats the URL: it may hold a password.
    try:
        url = urlsplit(text)
        valid = url.scheme in ("http", "https") and url.port != 0
        valid = valid and bool((url.hostname or "").encode("idna"))
    except ValueError:
        valid = False
    if not (valid and text.isascii() and text.isprintable() and " " not in text):
        raise UsageError("--database is no write URL; use one like http://HOST:8428/write")
    query = parse_qs(url.query)
    if "@" in url.netloc or "p" in query:
        raise UsageError("the database URL holds credentials; use --database-password-file")
    if query.get("precision", ["ns"]) not in (["ns"], ["n"]):
        raise UsageError("times are written in nanoseconds; take 'precision' out of --database")


def _authorization(settings: DatabaseSettings) -> dict[str, str]:
    if bool(settings.username) != bool(settings.password_file):
        raise UsageError("--database-username and --database-password-file go together; set both")
    if settings.token_file and settings.username:
        raise UsageError("the database has both a token and a user name; set only one")
    if settings.token_file:
        token = read_password(settings.token_file).strip()
        if not (token.isascii() and token.isprintable()):
            raise UsageError(f"{settings.token_file} holds no token; put one on the first line")
        return {"Authorization": f"Token {token}"}
    if settings.password_file:
        pair = f"{settings.username}:{read_password(settings.password_file)}"
        return {"Authorization": f"Basic {base64.b64encode(pair.encode()).decode()}"}
    return {}


def _tls_context(ca_file: Path | None) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise UsageError(
            f"cannot load {ca_file}: {error.strerror}; give --database-ca-file a PEM certificate"
        ) from error
