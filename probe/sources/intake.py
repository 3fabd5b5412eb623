"""The receiving thread. It keeps a source open and moves its bytes into the inbox."""

import logging
import threading
import time
from typing import Protocol

from probe.errors import ProbeError
from probe.runtime.backoff import Backoff
from probe.runtime.fault_log import FaultLog
from probe.runtime.wakeup import Wakeup
from probe.sources.inbox import Inbox
from probe.sources.records import Break, Cause, End

_log = logging.getLogger(__name__)
_FIRST_RETRY_S = 0.5
_LONGEST_RETRY_S = 10.0
_STABLE_S = 10.0
_LAST_READ_S = 0.5


class SourceError(ProbeError):
    """A fault that may pass, so the source is opened again. Any other error ends the daemon."""

    def __init__(self, message: str, cause: Cause = Cause.INPUT_FAILED) -> None:
        super().__init__(message)
        self.cause = cause


class Source(Protocol):
    counters: tuple[str, ...]
    """The optional fields of `InputCounters` that it keeps."""

    def open(self) -> None: ...

    def pump(self, inbox: Inbox, stop: Wakeup) -> None:
        """Read until `stop` is set or the input ends for good."""

    def close(self) -> None:
        """Safe in any state."""


class Intake:
    """Sets `done` once the `End` is in the inbox. Without `reopen`, the first fault is the end."""

    def __init__(self, source: Source, inbox: Inbox, done: Wakeup, *, reopen: bool = True) -> None:
        self._reopen = reopen
        self._source = source
        self._inbox = inbox
        self._done = done
        self._stop = Wakeup()
        self._is_open = False
        self._thread = threading.Thread(target=self._run, name="intake", daemon=True)

    def start(self, *, open_first: bool = False) -> None:
        """With `open_first`, the source is listening on return, or its fatal error is raised."""
        if open_first:
            try:
                self._source.open()
                self._is_open = True
            except SourceError:
                self._source.close()  # The thread tries again, and logs it.
            except ProbeError:
                self._source.close()
                raise
        self._thread.start()

    def stop(self) -> None:
        """Give the source a moment to hand over what it holds, and then end the inbox."""
        self._stop.set()
        if self._thread.is_alive():
            self._thread.join(_LAST_READ_S)
        self._inbox.mark(End())

    def _run(self) -> None:
        try:
            self._keep_open()
            self._inbox.mark(End())
        except Exception as error:
            self._inbox.mark(End(error))
        self._done.set()

    def _keep_open(self) -> None:
        backoff, faults = Backoff(_FIRST_RETRY_S, _LONGEST_RETRY_S), FaultLog(_log)
        while True:
            start_s = time.monotonic()
            try:
                if not self._is_open:
                    self._source.open()
                self._source.pump(self._inbox, self._stop)
                return
            except SourceError as error:
                if not self._reopen:
                    raise
                if time.monotonic() - start_s > _STABLE_S:
                    backoff.reset()
                faults.failed(str(error))
                self._inbox.cause = error.cause
            finally:
                self._is_open = False
                self._source.close()
            self._inbox.mark(Break(input_failed=True))
            self._inbox.beat()
            if self._stop.wait(backoff.next_delay_s()):
                return
            self._inbox.count("input_reopens")
