"""A transport stream over HTTP, as Enigma2, tvheadend and minisatip serve it."""

import re
import select
from collections.abc import Iterator
from pathlib import Path

import httpx

from probe.runtime.text import read_password
from probe.runtime.wakeup import Wakeup
from probe.sources.address import HttpAddress
from probe.sources.formats import name_format
from probe.sources.http_client import HttpClient, status_text
from probe.sources.http_login import Login
from probe.sources.inbox import Inbox
from probe.sources.intake import SourceError
from probe.sources.records import Cause
from probe.transport.framing import has_sync_pattern

_TIMEOUT_S = 15.0
"""Longer than the pause between two bursts can be."""
_GATHER_S = 0.05
_HEAD_BYTES = 1 << 16
_NAMEABLE_BYTES = 4096
_SECOND_STATUS = re.compile(rb"\s*HTTP/\d\.\d (\d{3})")


class HttpSource:
    """A `Source`."""

    counters: tuple[str, ...] = ()

    def __init__(
        self, address: HttpAddress, username: str | None = None, password_file: Path | None = None
    ) -> None:
        login = None
        if username:
            login = Login(username, read_password(password_file) if password_file else "")
        self._client = HttpClient(address.url, login, _TIMEOUT_S)
        self._response: httpx.Response | None = None

    def open(self) -> None:
        self._response = self._client.get()

    def pump(self, inbox: Inbox, stop: Wakeup) -> None:
        assert self._response is not None
        arrivals = select.poll()
        arrivals.register(self._response.extensions["fileno"], select.POLLIN)
        pieces = self._response.iter_raw()
        with self._client.naming_failure("broke off the stream"):
            inbox.put(self._read_head(pieces, inbox))
            for data in pieces:
                inbox.put(data)
                # Let a batch gather, as waking for each TCP segment costs more than reading it.
                if stop.is_set or (not arrivals.poll(0) and stop.wait(_GATHER_S)):
                    return
        raise self._client.fault("ended the stream", "the server")

    def close(self) -> None:
        if self._response:
            self._response.close()
            self._response = None

    def _read_head(self, pieces: Iterator[bytes], inbox: Inbox) -> bytes:
        """The first bytes, once they prove to be a transport stream."""
        head = b""
        for data in pieces:
            head += data
            inbox.beat()
            # Enigma2 answers 200 first, and then a second status line if it has no tuner to spare.
            if second := _SECOND_STATUS.match(head):
                what = f"answers 200 and then {status_text(int(second[1]))}"
                raise self._client.fault(what, "that it has a free tuner")
            if has_sync_pattern(head):
                return head
            if len(head) >= (_NAMEABLE_BYTES if name_format(head) else _HEAD_BYTES):
                break
        if head:
            raise self._foreign(head)
        return head

    def _foreign(self, head: bytes) -> SourceError:
        name = name_format(head)
        what = f"sends no transport stream, but {name}" if name else "sends no transport stream"
        check = "that the URL is that of one channel, in MPEG-TS"
        return self._client.fault(what, check, Cause.NOT_A_TRANSPORT_STREAM)
