"""The HTTP write endpoint of a time-series database.

This uses `http.client`, which keeps its connection and follows no redirect by itself. Other clients
turn a redirected POST into a GET, whose 200 would count the reports as stored.
No message repeats the URL, a header or a redirect's target: each may hold a secret.
"""

import base64
import http.client
import os
import ssl
from contextlib import closing, suppress
from dataclasses import dataclass, field
from http import HTTPStatus
from pathlib import Path
from urllib.parse import SplitResult, parse_qs, urljoin, urlsplit

from probe.errors import UsageError
from probe.fleet.answers import Answer, WriteError, check_stored
from probe.runtime.text import printable, read_password
from probe.runtime.user_files import PEM, check_size

_TIMEOUT_S = 30
_MAX_ANSWER_BYTES = 4096
_MAX_REDIRECTS = 3
_REPEAT_THE_POST = (HTTPStatus.TEMPORARY_REDIRECT, HTTPStatus.PERMANENT_REDIRECT)
_DEFAULT_PORTS = {"http": 80, "https": 443}
_PUBLIC_PATHS = ("/write", "/api/v2/write", "/influx/write", "/influx/api/v2/write")
_PUBLIC_PARAMETERS = {"db", "rp", "bucket", "org", "orgID", "precision", "consistency"}


@dataclass(frozen=True, slots=True)
class DatabaseSettings:
    url: str = field(repr=False)
    username: str | None = None
    password_file: Path | None = None
    token_file: Path | None = None
    ca_file: Path | None = None


class Database:
    """Raises `UsageError` for settings that cannot work. It connects at the first write."""

    def __init__(self, settings: DatabaseSettings) -> None:
        self._url = _write_url(settings.url)
        if settings.ca_file and self._url.scheme != "https":
            raise UsageError("--database-ca-file is set but the URL is not encrypted; use https://")
        authorization = _authorization(settings)
        self._headers = {"Content-Type": "text/plain; charset=utf-8", **authorization}
        self._sends_no_secret = not authorization and _is_public(self._url)
        self._tls = _tls_context(settings.ca_file) if self._url.scheme == "https" else None
        self._connection = self._connection_to(self._url)

    def write(self, body: bytes) -> None:
        """Returns only if the database has accepted every line. Otherwise raises `WriteError`."""
        url = self._url
        answer = self._post(self._connection, url, body)
        for _ in range(_MAX_REDIRECTS):
            if (target := _safe_redirect(url, answer)) is None:
                break
            url = target
            with closing(self._connection_to(url)) as connection:
                answer = self._post(connection, url, body)
        check_stored(answer, may_quote=self._sends_no_secret and url is self._url)
        if url is not self._url and answer.status != HTTPStatus.NO_CONTENT:
            raise WriteError("a redirect led to no database; give --database the write URL itself")

    def _connection_to(self, url: SplitResult) -> http.client.HTTPConnection:
        if url.scheme == "http":
            return http.client.HTTPConnection(url.netloc, timeout=_TIMEOUT_S)
        self._tls = self._tls or _tls_context(None)
        return http.client.HTTPSConnection(url.netloc, timeout=_TIMEOUT_S, context=self._tls)

    def _post(
        self, connection: http.client.HTTPConnection, url: SplitResult, body: bytes
    ) -> Answer:
        was_open = connection.sock is not None
        target = f"{url.path}?{url.query}" if url.query else url.path
        try:
            if not was_open:
                connection.connect()
            sent = False
            # A server that refuses a large body answers and hangs up without reading it.
            with suppress(ConnectionError, ssl.SSLEOFError):
                connection.request("POST", target, body, self._headers)
                sent = True
            response = connection.getresponse()
            text = response.read(_MAX_ANSWER_BYTES).decode(errors="replace")
        except OSError as error:
            connection.close()
            if was_open and isinstance(error, ConnectionError | ssl.SSLEOFError):
                # Servers close idle connections; that is no failure yet.
                return self._post(connection, url, body)
            raise WriteError(printable(str(error))) from None
        except (http.client.HTTPException, ValueError):
            connection.close()
            raise WriteError("the answer is not HTTP; check the port and scheme") from None
        if not (sent and response.isclosed()):
            connection.close()
        return Answer(response.status, response.headers, text)


def _split(text: str) -> SplitResult | None:
    """None unless a request can be made of it."""
    try:
        url = urlsplit(text)
        valid = url.scheme in _DEFAULT_PORTS and url.port != 0
        valid = valid and bool((url.hostname or "").encode("idna"))
    except ValueError:
        return None
    return url if valid and text.isascii() and text.isprintable() and " " not in text else None


def _write_url(text: str) -> SplitResult:
    if (url := _split(text)) is None:
        raise UsageError("--database is no write URL; use one like http://HOST:8428/write")
    query = parse_qs(url.query)
    if "@" in url.netloc or "p" in query:
        raise UsageError("the database URL holds credentials; use --database-password-file")
    if query.get("precision", ["ns"]) not in (["ns"], ["n"]):
        raise UsageError("times are written in nanoseconds; take 'precision' out of --database")
    return url if url.path.strip("/") else url._replace(path="/write")


def _is_public(url: SplitResult) -> bool:
    """Gateways take keys in the path and in parameters of their own."""
    names = {pair.partition("=")[0] for pair in url.query.replace(";", "&").split("&") if pair}
    return url.path in _PUBLIC_PATHS and names <= _PUBLIC_PARAMETERS


def _safe_redirect(url: SplitResult, answer: Answer) -> SplitResult | None:
    """Where to repeat the write: on the same server only, since the login goes with it."""
    if answer.status not in _REPEAT_THE_POST:
        return None
    try:
        target = _split(urljoin(url.geturl(), answer.headers.get("Location", "")))
    except ValueError:
        return None
    if target is None or "@" in target.netloc or target.hostname != url.hostname:
        return None
    old, new = ((each.scheme, each.port or _DEFAULT_PORTS[each.scheme]) for each in (url, target))
    return target if old == new or (old, new) == (("http", 80), ("https", 443)) else None


def _authorization(settings: DatabaseSettings) -> dict[str, str]:
    if bool(settings.username) != bool(settings.password_file):
        raise UsageError("--database-username and --database-password-file go together; set both")
    if settings.token_file and settings.username:
        raise UsageError("the database has both a token and a user name; set only one")
    if settings.token_file:
        token = _read_secret(settings.token_file, "--database-token-file").strip()
        if not (token and token.isascii() and token.isprintable()):
            raise UsageError(f"{settings.token_file} holds no token; put one on the first line")
        return {"Authorization": f"Token {token}"}
    if settings.username and settings.password_file:
        if ":" in settings.username:
            raise UsageError("--database-username cannot hold a colon; give the name alone")
        password = _read_secret(settings.password_file, "--database-password-file")
        pair = f"{settings.username}:{password}".encode(errors="surrogateescape")
        return {"Authorization": f"Basic {base64.b64encode(pair).decode()}"}
    return {}


def _read_secret(path: Path, option: str) -> str:
    # What names no file may be the secret itself.
    if not os.path.exists(path):  # noqa: PTH110 (Path.exists raises for a long name)
        raise UsageError(f"cannot read {option}: no such file is in reach; check the path")
    return read_password(path)


def _tls_context(ca_file: Path | None) -> ssl.SSLContext:
    if ca_file:
        check_size(ca_file, PEM)
    try:
        return ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise UsageError(
            f"cannot load {ca_file}: {error.strerror}; give --database-ca-file a PEM certificate"
        ) from error
