"""From the broker into the database. A message is acknowledged only once its fate is settled.

Acknowledgements keep the order of arrival, as MQTT 5 section 4.6 requires. So unreadable messages
wait in line too, and so do stored ones behind a message whose time is still in doubt. The broker
holds the only lasting copy of what is not stored yet.
"""

import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from probe.errors import ProbeError
from probe.fleet.dating import Dating, Stamp, stamp
from probe.fleet.labels import DroppedLabels
from probe.fleet.line_protocol import Draft, draft
from probe.fleet.receiver import Moment
from probe.fleet.records import Event, Message, Rejection, Report
from probe.fleet.subscription import WINDOW_MESSAGES, Acknowledge
from probe.fleet.vocabulary import Vocabulary
from probe.fleet.writer import Writer

_BATCH_MESSAGES = 1000
_GATHER_S = 0.02
"""Short, because an MQTT 3.1.1 broker may send only 20 messages before it waits for an answer."""
_HOLD_CHECK_S = 0.1


@dataclass(slots=True)
class _Pending:
    acknowledge: Acknowledge
    content: tuple[Draft, Stamp] | None
    """None when there is nothing to store, or nothing more."""


class Archive:
    """`write` stores line protocol or raises `WriteError`.

    Up to `max_held` messages may stay unacknowledged while a backlog's times are in doubt.
    """

    def __init__(
        self,
        write: Callable[[bytes], None],
        capacity: int = WINDOW_MESSAGES + 1,
        max_held: int = WINDOW_MESSAGES // 2,
    ) -> None:
        self.outcomes = dict.fromkeys(("stored", "refused", *map(str, Rejection)), 0)
        """How many messages met each fate."""
        self._capacity = capacity
        self.dropped_labels = DroppedLabels()
        self._vocabulary = Vocabulary(self.dropped_labels)
        self._changed = threading.Condition()
        self._queue: deque[_Pending] = deque()
        self._in_hand = 0
        self._redelivery_expected = False
        self._draining = False
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="archive", daemon=True)
        self._failure: Exception | None = None
        # These belong to the thread.
        self._unacknowledged: deque[_Pending] = deque()
        self._dating: Dating[_Pending] = Dating(max_held)
        self._writer = Writer(write, self.outcomes, self._stopping)

    @property
    def pending(self) -> int:
        """How many messages are not acknowledged yet."""
        return len(self._queue) + self._in_hand

    @property
    def write_failures(self) -> int:
        return self._writer.failures

    def start(self) -> None:
        self._thread.start()

    def check(self) -> None:
        if self._failure:
            raise ProbeError(
                f"the database writer failed: {self._failure!r}; restart it and report this line"
            )

    def take(self, message: Message | Rejection, acknowledge: Acknowledge) -> None:
        """Blocks while the queue is full, which only a broker that ignores the window can cause."""
        content = None
        if isinstance(message, Rejection):
            self.outcomes[message.value] += 1
        elif isinstance(message, (Report, Event)):
            now = Moment(time.monotonic(), time.time())
            content = draft(self._vocabulary.limited(message)), stamp(message, now)
        with self._changed:
            self._changed.wait_for(
                lambda: len(self._queue) < self._capacity or self._stopping.is_set()
            )
            if not self._stopping.is_set():
                self._queue.append(_Pending(acknowledge, content))
                self._changed.notify_all()

    def expect_redelivery(self) -> None:
        """Forget what waits, since the broker is about to send it again."""
        with self._changed:
            self._queue.clear()
            self._redelivery_expected = True

    def drain(self, timeout_s: float) -> None:
        """Store all that has come, without waiting for later reports to date it."""
        with self._changed:
            self._draining = True
            self._changed.wait_for(lambda: not self.pending, timeout_s)
            self._draining = False

    def stop(self, timeout_s: float) -> None:
        """Finish the messages in hand. The rest stays unacknowledged."""
        with self._changed:
            self._stopping.set()
            self._changed.notify_all()
        self._thread.join(timeout_s)

    def _run(self) -> None:
        try:
            while (batch := self._next_batch()) is not None:
                if not self._store(self._date(batch)):
                    return
            self._store(self._dating.flush())
        except Exception as error:
            self._failure = error

    def _next_batch(self) -> list[_Pending] | None:
        """None when it is time to stop. Empty when only held messages need a look."""
        with self._changed:
            self._changed.wait_for(
                lambda: self._queue or self._stopping.is_set(),
                _HOLD_CHECK_S if self._dating.is_holding else None,
            )
        if self._stopping.wait(0 if len(self._queue) >= _BATCH_MESSAGES else _GATHER_S):
            return None
        with self._changed:
            if self._redelivery_expected:
                self._redelivery_expected = False
                self._unacknowledged.clear()
                self._dating.forget_held()
            size = min(len(self._queue), _BATCH_MESSAGES)
            self._in_hand = len(self._unacknowledged) + size
            self._changed.notify_all()
            return [self._queue.popleft() for _ in range(size)]

    def _date(self, batch: Sequence[_Pending]) -> list[tuple[_Pending, float]]:
        self._unacknowledged.extend(batch)
        dated = []
        # After a slow write, a backlog that goes on in the queue must not seem to have paused.
        now_s = time.monotonic()
        for each in batch:
            if each.content:
                _, its_stamp = each.content
                dated += self._dating.take(each, its_stamp)
                now_s = its_stamp.arrival.monotonic_s
        if self._draining and not self._queue:
            return dated + self._dating.flush()
        return dated + self._dating.due(now_s, len(self._unacknowledged))

    def _store(self, dated: Sequence[tuple[_Pending, float]]) -> bool:
        """False if it was stopped first."""
        if not self._writer.settle([each.content[0].at(at) for each, at in dated if each.content]):
            return False
        for each, _ in dated:
            each.content = None
        while self._unacknowledged and self._unacknowledged[0].content is None:
            self._unacknowledged.popleft().acknowledge()
        with self._changed:
            self._in_hand = len(self._unacknowledged)
            self._changed.notify_all()
        return True
