"""Writing a batch of messages until each is stored, or refused for good.

A database does not say which line it objects to, so a refused write is halved until one message is
left. What a partial write has stored is then written again, and overwrites itself.
"""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from probe.fleet.answers import PartialWriteError, RefusedError, TooLargeError, WriteError
from probe.fleet.line_protocol import without_field, write_check
from probe.fleet.sparse_log import SparseLog
from probe.runtime.backoff import Backoff
from probe.runtime.fault_log import FaultLog

_RETRY_S = (0.1, 2.0)
_MAX_BODY_BYTES = 1_000_000
"""Under the default limit of nginx, the lowest that is common."""
_SEARCHES_PER_BATCH = 20
"""How often partial writes are halved. Beyond that the database's count of dropped points stands
for the count of messages, so that a database at one of its limits does not slow the whole fleet."""
_MAX_FAULTS_LOGGED = 5
"""In one outage. An answer may differ each time, by a request id or a figure."""

_log = logging.getLogger(__name__)

_Part = Sequence[bytes]
"""The lines of each of some messages."""


class Writer:
    """`write` stores line protocol or raises `WriteError`. `outcomes` gets each message's fate."""

    def __init__(
        self, write: Callable[[bytes], None], outcomes: dict[str, int], stopping: threading.Event
    ) -> None:
        self._write = write
        self._outcomes = outcomes
        self._stopping = stopping
        self._max_body_bytes = _MAX_BODY_BYTES
        self._searches_left = 0
        self._refusals, self._conflicts = SparseLog(_log), SparseLog(_log)
        self.failures = 0

    def settle(self, messages: _Part) -> bool:
        """False if it was stopped first."""
        parts = [messages] if messages else []
        backoff, faults = Backoff(*_RETRY_S), FaultLog(_log)
        causes: set[str] = set()
        self._searches_left = _SEARCHES_PER_BATCH
        while parts:
            try:
                parts[-1:] = self._attempt(parts[-1])
            except WriteError as error:
                if str(error) not in causes and len(causes) < _MAX_FAULTS_LOGGED:
                    causes.add(str(error))
                    faults.failed(f"cannot write to the database: {error}; trying again")
                self.failures += 1
                # A timeout, a quota or a proxy that hangs up may let a smaller write through.
                parts[-1:] = _halves(parts[-1])
                if self._stopping.wait(max(error.pause_s, backoff.next_delay_s())):
                    return False
        faults.recovered("the database accepts writes again")
        return True

    def _attempt(self, part: _Part) -> list[_Part]:
        """The parts that are left to try, the first one last."""
        body = b"".join(part)
        if len(body) > self._max_body_bytes and len(part) > 1:
            return _halves(part)
        try:
            self._write(body)
        except PartialWriteError as error:
            return self._after_partial_write(part, error)
        except RefusedError as error:
            if isinstance(error, TooLargeError) and len(part) > 1:
                self._max_body_bytes = len(body) * 3 // 4
                return _halves(part)
            # A wrong URL also gives HTTP 400. Unless this passes, the messages are not to blame.
            with suppress(PartialWriteError):
                self._write(write_check(time.time()))
            if len(part) > 1:
                return _halves(part)
            self._last_attempt(body)
        else:
            self._outcomes["stored"] += len(part)
            # The limit may have been raised since.
            self._max_body_bytes = min(self._max_body_bytes * 101 // 100, _MAX_BODY_BYTES)
        return []

    def _after_partial_write(self, part: _Part, error: PartialWriteError) -> list[_Part]:
        if error.conflict:
            reduced = [without_field(lines, *error.conflict) for lines in part]
            if reduced != list(part):
                self._conflicts.warn(
                    "field type conflict: %s has %s in another type, so that field is left out",
                    *error.conflict,
                )
                return [reduced]
        all_dropped = error.dropped == sum(lines.count(b"\n") for lines in part)
        if len(part) > 1 and not all_dropped and self._searches_left:
            self._searches_left -= 1
            return _halves(part)
        refused = min(max(error.dropped, 1), len(part))
        self._outcomes["stored"] += len(part) - refused
        self._give_up(refused, error)
        return []

    def _last_attempt(self, message: bytes) -> None:
        try:
            self._write(message)
        except RefusedError as error:
            self._give_up(1, error)
        else:
            self._outcomes["stored"] += 1

    def _give_up(self, count: int, error: RefusedError) -> None:
        self._outcomes["refused"] += count
        self._refusals.warn("dropped a message that the database refuses: %s", error)


def _halves(part: _Part) -> list[_Part]:
    half = len(part) // 2
    return [each for each in (part[half:], part[:half]) if each]
