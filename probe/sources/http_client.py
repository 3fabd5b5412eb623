"""Getting a URL through its redirections and logins, with errors that give away no secret.

A path, a query, a header and even a status line can hold a token, and libraries quote them in their
errors. So a message has only the server's name, a status number, and words of the probe's own or of
the operating system.
"""

import ssl
import string
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from urllib.parse import quote

import httpx

from probe import __version__
from probe.errors import UsageError
from probe.sources.http_login import Login, answer, best_challenge
from probe.sources.http_transport import FAILURES, Transport
from probe.sources.intake import SourceError
from probe.sources.records import Cause

_MOST_REDIRECTS = 10
_MOST_LOGINS = 2
"""At one URL. A second one is tried only with a fresh nonce."""
_KNOWN_LOGINS = "that it offers Basic, or Digest with MD5 or SHA-256"
_HEADERS = {"User-Agent": f"wmber-probe/{__version__}", "Accept": "*/*", "Connection": "close"}


class HttpClient:
    """It uses no proxy, and gives the login only to the host that `url` names."""

    def __init__(self, url: str, login: Login | None, timeout_s: float) -> None:
        if (first := _resolve(httpx.URL(), url)) is None:
            raise UsageError("an HTTP URL has a bad host or port; use http://HOST:PORT/PATH")
        self._url = self._latest = first
        self._login = login
        self._transport = Transport(timeout_s)

    def get(self) -> httpx.Response:
        """A successful answer, with its body unread. Close it."""
        self._latest, cookies = self._url, httpx.Cookies()
        for _ in range(_MOST_REDIRECTS + 1):
            response = self._get_logged_in(cookies)
            if response.is_success:
                return response
            response.close()
            if not response.has_redirect_location:
                raise self._refusal(response.status_code)
            if (target := _resolve(self._latest, _location(response))) is None:
                raise self.fault("redirects to something that is no HTTP URL", "the server")
            self._latest = target
        raise self.fault(f"redirects more than {_MOST_REDIRECTS} times", "the server")

    def fault(self, what: str, check: str, cause: Cause = Cause.INPUT_FAILED) -> SourceError:
        server = self._url.netloc.decode()
        if self._latest.netloc != self._url.netloc:
            server += " redirects to another server, which"
        return SourceError(f"{server} {what}; check {check}", cause)

    @contextmanager
    def naming_failure(self, what: str) -> Iterator[None]:
        try:
            yield
        except FAILURES as error:
            raise self.fault(f"{what} ({_reason(error)})", "the URL and the server") from None

    def _get_logged_in(self, cookies: httpx.Cookies) -> httpx.Response:
        response = self._send(self._request(cookies), cookies)
        for attempt in range(_MOST_LOGINS):
            if response.status_code != HTTPStatus.UNAUTHORIZED:
                break
            response.close()
            challenge, login = best_challenge(response), self._login_here()
            if challenge is None:
                what, check = "wants a kind of login that the probe lacks", _KNOWN_LOGINS
                raise self.fault(what, check, Cause.LOGIN_NEEDED)
            if attempt and not challenge.is_stale:
                break
            request = self._request(cookies)
            with self.naming_failure("cannot be given the login"):
                answer(request, challenge, login)
            response = self._send(request, cookies)
        return response

    def _login_here(self) -> Login:
        first, here = self._url, self._latest
        if here.userinfo:
            return Login(here.username, here.password)
        if self._login is None:
            check = "that http.username and http.password_file are set"
            raise self.fault("needs a login (401)", check, Cause.LOGIN_NEEDED)
        if here.host != first.host or (first.scheme, here.scheme) == ("https", "http"):
            what = "needs a login (401), and the probe's goes to no other host, nor out of TLS"
            raise self.fault(what, "that the URL names that server itself", Cause.LOGIN_NEEDED)
        return self._login

    def _request(self, cookies: httpx.Cookies) -> httpx.Request:
        request = httpx.Request("GET", self._latest, headers=_HEADERS)
        request.headers.encoding = "utf-8"  # A cookie or a user name may go beyond ASCII.
        cookies.set_cookie_header(request)
        return request

    def _send(self, request: httpx.Request, cookies: httpx.Cookies) -> httpx.Response:
        with self.naming_failure("cannot be reached"):
            response = self._transport.handle_request(request)
            cookies.extract_cookies(response)
        return response

    def _refusal(self, status: int) -> SourceError:
        what = f"answers {status_text(status)}"
        if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
            check = "http.username, its password and its rights"
            return self.fault(what, check, Cause.LOGIN_NEEDED)
        return self.fault(what, "the URL" if status < 500 else "the server, and its tuners")


def status_text(status: int) -> str:
    """With the standard's phrase, and not the server's."""
    return f"{status} {httpx.codes.get_reason_phrase(status)}".strip()


def _location(response: httpx.Response) -> str:
    """With the very bytes that the server sent, whatever their encoding."""
    headers = response.headers
    return quote(headers["location"], safe=string.punctuation, encoding=headers.encoding)


def _resolve(base: httpx.URL, reference: str) -> httpx.URL | None:
    """None unless it leads to a valid HTTP URL."""
    try:
        url = httpx.URL(reference)
        url = url if url.is_absolute_url else base.join(url)
        is_valid = url.scheme in ("http", "https") and url.host and 0 <= (url.port or 0) <= 0xFFFF
    except (httpx.InvalidURL, ValueError):
        return None
    return url if is_valid else None


def _reason(error: Exception) -> str:
    if isinstance(error, TimeoutError):
        return "timed out"
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is refused: {error.verify_message}"
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    return "its answer is cut short, or is no HTTP"
