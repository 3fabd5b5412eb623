"""An Enigma2 box's HTTP stream, taken only while the box is showing a broadcast service.

The stream is a subscription that holds a tuner, so it is given up in standby. If the URL has no
path, the stream is that of whichever service the viewer watches.
"""

import threading
from collections.abc import Callable
from dataclasses import replace
from urllib.parse import urlsplit

from probe.receiver.openwebif import OpenWebif
from probe.receiver.viewing import Viewing
from probe.runtime.wakeup import Wakeup
from probe.sources.address import HttpAddress
from probe.sources.inbox import Inbox
from probe.sources.intake import Source, SourceError
from probe.sources.records import Idle, Search, Selection

_POLL_S = 0.25

_Wish = Idle | tuple[HttpAddress, int | None]
"""No stream; or a stream and the service in it."""


class Enigma2Stream:
    """A `Source`. `service_id` is the configured one, for a URL that names its stream."""

    def __init__(
        self,
        address: HttpAddress,
        make_stream: Callable[[HttpAddress], Source],
        receiver: OpenWebif,
        service_id: int | None = None,
    ) -> None:
        self.counters = make_stream(address).counters
        self._address, self._make_stream = address, make_stream
        self._receiver, self._service_id = receiver, service_id
        self._follows_viewer = urlsplit(address.url).path in ("", "/")
        self._wish: _Wish | None = None

    def open(self) -> None:
        """The stream is opened once the box has said what it is doing."""

    def pump(self, inbox: Inbox, stop: Wakeup) -> None:
        while not stop.is_set:
            inbox.beat()
            has_asked = self._receiver.has_asked
            viewing = self._receiver.viewing()
            wish = self._wish_for(viewing) if has_asked else None
            if wish is None and has_asked:
                self._wish = None
                inbox.mark(Search(has_signal=False))
                raise SourceError("OpenWebif names no service to stream; check that it answers")
            if wish is not None and wish != self._wish:
                self._wish = wish
                inbox.mark(wish if isinstance(wish, Idle) else Selection(wish[1]))
            if isinstance(wish, tuple):
                self._stream(wish[0], inbox, stop)
            else:
                stop.wait(_POLL_S)

    def close(self) -> None:
        """`pump` leaves nothing open."""

    def _wish_for(self, viewing: Viewing | None) -> _Wish | None:
        if viewing and viewing.is_idle:
            return Idle()
        if not self._follows_viewer:
            return self._address, self._service_id
        if viewing is None:
            return None if isinstance(self._wish, Idle) else self._wish
        url = urlsplit(self._address.url)._replace(path=f"/{viewing.reference}").geturl()
        return replace(self._address, url=url), viewing.service_id

    def _stream(self, address: HttpAddress, inbox: Inbox, stop: Wakeup) -> None:
        """Until the box does something else. A read may block, so another thread looks for that."""
        ended, stream = Wakeup(), self._make_stream(address)

        def watch() -> None:
            while not ended.is_set and not stop.wait(_POLL_S):
                if (wish := self._wish_for(self._receiver.viewing())) != self._wish:
                    self._wish = wish if isinstance(wish, Idle) else None
                    inbox.mark(self._wish or Search(has_signal=True))
                    break
            ended.set()

        watcher = threading.Thread(target=watch, name="enigma2", daemon=True)
        watcher.start()
        try:
            stream.open()
            stream.pump(inbox, ended)
        except SourceError:
            if not ended.is_set:
                raise
        finally:
            ended.set()
            stream.close()
            watcher.join()
