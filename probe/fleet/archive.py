"""From the broker into the database. A message is acknowledged only once its fate is settled.

Acknowledgements keep the order of arrival, as MQTT 5 section 4.6 requires, so unreadable messages
wait in line too. The broker holds the only lasting copy of what is not stored yet.
"""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from probe.errors import ProbeError
from probe.fleet.database import RefusedError, WriteError
from probe.fleet.line_protocol import lines, write_check
from probe.fleet.records import Event, Message, Rejection, Report
from probe.fleet.subscription import WINDOW_MESSAGES, Acknowledge
from probe.runtime.backoff import Backoff
from probe.runtime.fault_log import FaultLog

_BATCH_MESSAGES = 1000
_GATHER_S = 0.02
"""Short, because an MQTT 3.1.1 broker may send only 20 messages before it waits for an answer."""
_RETRY_S = (0.1, 2.0)
_REFUSAL_LOG_PERIOD_S = 60

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class _Pending:
    lines: bytes
    acknowledge: Acknowledge


class Archive:
    """`write` stores line protocol or raises `WriteError`."""

    def __init__(self, write: Callable[[bytes], None], capacity: int = WINDOW_MESSAGES + 1) -> None:
        self._write = write
        self._capacity = capacity
        self._queue: deque[_Pending] = deque()
        self._in_hand = 0
        self._changed = threading.Condition()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="archive", daemon=True)
        self._failure: Exception | None = None
        self._next_refusal_log = 0.0
        self.outcomes = dict.fromkeys(("stored", "refused", *map(str, Rejection)), 0)
        """How many messages met each fate."""
        self.write_failures = 0

    @property
    def pending(self) -> int:
        return len(self._queue) + self._in_hand

    def start(self) -> None:
        self._thread.start()

    def check(self) -> None:
        if self._failure:
            raise ProbeError(
                f"the database writer failed: {self._failure!r}; restart it and report this line"
            )

    def take(self, message: Message | Rejection, acknowledge: Acknowledge) -> None:
        """Blocks while the queue is full, which only a broker that ignores the window can cause."""
        if isinstance(message, Rejection):
            self.outcomes[message.value] += 1
        body = lines(message, time.time()) if isinstance(message, (Report, Event)) else b""
        with self._changed:
            self._changed.wait_for(
                lambda: len(self._queue) < self._capacity or self._stopping.is_set()
            )
            if not self._stopping.is_set():
                self._queue.append(_Pending(body, acknowledge))
                self._changed.notify_all()

    def expect_redelivery(self) -> None:
        """Forget what waits, since the broker is about to send it again."""
        with self._changed:
            self._queue.clear()

    def drain(self, timeout_s: float) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not self.pending, timeout_s)

    def stop(self, timeout_s: float) -> None:
        """Finish the write in hand. The rest stays unacknowledged."""
        with self._changed:
            self._stopping.set()
            self._changed.notify_all()
        self._thread.join(timeout_s)

    def _run(self) -> None:
        try:
            while batch := self._next_batch():
                if not self._settle([each.lines for each in batch if each.lines]):
                    return
                for each in batch:
                    each.acknowledge()
        except Exception as error:
            self._failure = error

    def _next_batch(self) -> list[_Pending]:
        """Empty when it is time to stop."""
        with self._changed:
            self._in_hand = 0
            self._changed.notify_all()
        while not self._stopping.wait(0 if len(self._queue) >= _BATCH_MESSAGES else _GATHER_S):
            with self._changed:
                if self._queue:
                    self._in_hand = min(len(self._queue), _BATCH_MESSAGES)
                    self._changed.notify_all()
                    return [self._queue.popleft() for _ in range(self._in_hand)]
                self._changed.wait_for(lambda: self._queue or self._stopping.is_set())
        return []

    def _settle(self, messages: Sequence[bytes]) -> bool:
        """Keep trying until each message is stored or refused for good. False if stopped first."""
        parts = [messages] if messages else []
        backoff, faults = Backoff(*_RETRY_S), FaultLog(_log)
        while parts:
            try:
                parts[-1:] = self._attempt(parts[-1])
            except WriteError as error:
                faults.failed(f"cannot write to the database: {error}; trying again")
                self.write_failures += 1
                if self._stopping.wait(backoff.next_delay_s()):
                    return False
        faults.recovered("the database accepts writes again")
        return True

    def _attempt(self, messages: Sequence[bytes]) -> list[Sequence[bytes]]:
        """The parts that are left to try, the first one last."""
        try:
            self._write(b"".join(messages))
        except RefusedError:
            # A wrong URL also gives HTTP 400. Unless this passes, the messages are not to blame.
            self._write(write_check(time.time()))
            if half := len(messages) // 2:
                return [messages[half:], messages[:half]]
            self._last_attempt(messages[0])
        else:
            self.outcomes["stored"] += len(messages)
        return []

    def _last_attempt(self, message: bytes) -> None:
        try:
            self._write(message)
        except RefusedError as error:
            self.outcomes["refused"] += 1
            if time.monotonic() >= self._next_refusal_log:
                self._next_refusal_log = time.monotonic() + _REFUSAL_LOG_PERIOD_S
                _log.warning("dropped a message that the database refuses: %s", error)
        else:
            self.outcomes["stored"] += 1
