"""A transport stream over HTTP, as Enigma2, tvheadend and minisatip serve it."""

import os
import socket
import urllib.error
import urllib.request
from http.client import HTTPException, HTTPResponse
from pathlib import Path

from probe import __version__
from probe.runtime.text import read_password
from probe.runtime.wakeup import Wakeup
from probe.sources.address import HttpAddress
from probe.sources.inbox import Inbox
from probe.sources.intake import SourceError
from probe.transport.packets import SYNC_BYTE

_TIMEOUT_S = 10.0
_READ_BYTES = 1 << 18
_WAKE_BYTES = 1 << 14
_HEAD_BYTES = 512


class HttpSource:
    """A `Source`. It answers Basic and Digest challenges, and uses no proxy."""

    counters: tuple[str, ...] = ()

    def __init__(
        self, address: HttpAddress, username: str | None = None, password_file: Path | None = None
    ) -> None:
        self._address = address
        self._passwords = urllib.request.HTTPPasswordMgrWithDefaultRealm()
        if username:
            password = read_password(password_file) if password_file else ""
            self._passwords.add_password(None, address.server, username, password)
        self._response: HTTPResponse | None = None

    def open(self) -> None:
        request = urllib.request.Request(
            self._address.url, headers={"User-Agent": f"wmber-probe/{__version__}"}
        )
        try:
            self._response = self._opener().open(request, timeout=_TIMEOUT_S)
        except urllib.error.HTTPError as error:
            error.close()
            remedy = "http.username and its password" if error.code in (401, 403) else "the URL"
            raise self._fault(f"answers {error.code} {error.reason}", remedy) from error
        except (OSError, HTTPException, ValueError) as error:
            reason = getattr(error, "reason", error)
            raise self._fault(f"cannot be reached ({reason})", "the URL and the server") from error

    def pump(self, inbox: Inbox, stop: Wakeup) -> None:
        response = self._response
        assert response is not None
        try:
            inbox.put(self._read_head(response))
            if not response.isclosed():
                _wake_rarely(response)
            while not stop.is_set and (data := response.read1(_READ_BYTES)):
                inbox.put(data)
        except (OSError, HTTPException) as error:
            raise self._fault(f"broke off the stream ({error})", "the server") from error
        if not stop.is_set:
            raise self._fault("ended the stream", "the server")

    def close(self) -> None:
        if self._response:
            self._response.close()
            self._response = None

    def _opener(self) -> urllib.request.OpenerDirector:
        """Built by hand, as the stock one would follow a redirection to FTP."""
        opener = urllib.request.OpenerDirector()
        for handler in (
            urllib.request.HTTPHandler(),
            urllib.request.HTTPSHandler(),
            urllib.request.UnknownHandler(),
            urllib.request.HTTPRedirectHandler(),
            urllib.request.HTTPDigestAuthHandler(self._passwords),
            urllib.request.HTTPBasicAuthHandler(self._passwords),
            urllib.request.HTTPDefaultErrorHandler(),
            urllib.request.HTTPErrorProcessor(),
        ):
            opener.add_handler(handler)
        return opener

    def _read_head(self, response: HTTPResponse) -> bytes:
        head = response.read(_HEAD_BYTES)
        # Enigma2 answers 200 first, and then a second status line if it has no tuner to spare.
        if head.lstrip().startswith(b"HTTP/"):
            status = head.split(maxsplit=1)[-1].splitlines()[0][:60].decode("latin-1")
            raise self._fault(f"answers 200 and then {status}", "that it has a free tuner")
        if head and (head.isascii() or SYNC_BYTE not in head):
            raise self._fault("sends no transport stream", "that the URL is no page or playlist")
        return head

    def _fault(self, cause: str, check: str) -> SourceError:
        return SourceError(f"{self._address.server} {cause}; check {check}")


def _wake_rarely(response: HTTPResponse) -> None:
    """Sleep until a batch is there, and not only one TCP segment."""
    channel = socket.socket(fileno=os.dup(response.fileno()))
    with channel:
        channel.setsockopt(socket.SOL_SOCKET, socket.SO_RCVLOWAT, _WAKE_BYTES)
