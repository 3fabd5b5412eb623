"""The queue between receiving and analysis. Neither side ever waits for the other."""

import math
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable
from dataclasses import replace

from probe.receiver.records import InputCounters
from probe.sources.records import Break, Cause, Chunk, End, Item, Mark

_CAPACITY_BYTES = 24 << 20
_BATCH_S = 1.0
"""No longer than the shortest `signal_timeout_s`, so that no outage hides inside a batch."""


class Inbox:
    """`counters` names the optional fields of `InputCounters` that the source keeps."""

    def __init__(
        self,
        counters: Iterable[str] = (),
        monotonic: Callable[[], float] = time.monotonic,
        capacity_bytes: int = _CAPACITY_BYTES,
    ) -> None:
        self._monotonic = monotonic
        self._capacity_bytes = capacity_bytes
        self._lock = threading.Lock()
        self._items: deque[Item] = deque()
        self._bytes = 0
        self._zeros = dict.fromkeys(counters, 0)
        self._counts = Counter(self._zeros)
        self._jitter_s, self._jitter_samples = 0.0, 0
        self.cause: Cause | None = None
        """Set by the source: why it has no bytes to give, if it knows. Its next bytes clear it."""
        self.ended_s = math.inf
        """When the input ended. A backlog may reach the `End` much later."""
        self.heartbeat_s = monotonic()
        """When the source last showed that it is not stuck."""

    def beat(self) -> None:
        self.heartbeat_s = self._monotonic()

    def put(self, data: bytes) -> None:
        """Queue `data`, or count it as dropped if the queue is full."""
        self.beat()
        if not data:
            return
        self.cause = None
        with self._lock:
            self._counts["input_bytes"] += len(data)
            if self.has_room(len(data)):
                self._bytes += len(data)
                self._items.append(Chunk(data, self.heartbeat_s, self.heartbeat_s))
                return
            self._counts["queue_dropped_bytes"] += len(data)
        self.mark(Break())

    def has_room(self, size: int) -> bool:
        return self._bytes + size <= self._capacity_bytes

    def mark(self, item: Mark) -> None:
        with self._lock:
            if isinstance(item, End):
                self.ended_s = min(self.ended_s, self._monotonic())
            if not self._items or self._items[-1] != item:
                self._items.append(item)

    def count(self, counter: str, amount: int = 1) -> None:
        with self._lock:
            self._counts[counter] += amount

    def note_jitter(self, total_s: float, samples: int) -> None:
        """The sum of so many estimates. An interval reports their mean."""
        with self._lock:
            self._jitter_s += total_s
            self._jitter_samples += samples

    def take(self, most_bytes: int = _CAPACITY_BYTES) -> Item | None:
        """The next item. Neighbouring chunks come joined, as analysis is cheaper in batches."""
        with self._lock:
            first = self._items.popleft() if self._items else None
            if not isinstance(first, Chunk):
                return first
            if len(first.data) > most_bytes:
                self._items.appendleft(replace(first, data=first.data[most_bytes:]))
                first = replace(first, data=first.data[:most_bytes])
            chunks, size = [first], len(first.data)
            while self._items and isinstance(following := self._items[0], Chunk):
                too_late = following.last_s - first.first_s > _BATCH_S
                if too_late or size + len(following.data) > most_bytes:
                    break
                self._items.popleft()
                chunks.append(following)
                size += len(following.data)
            self._bytes -= size
        return Chunk(b"".join(chunk.data for chunk in chunks), first.first_s, chunks[-1].last_s)

    def take_counters(self) -> InputCounters:
        with self._lock:
            counts, self._counts = self._counts, Counter(self._zeros)
            total_s, samples = self._jitter_s, self._jitter_samples
            self._jitter_s, self._jitter_samples = 0.0, 0
        jitter_ms = round(1000 * total_s / samples, 3) if samples else None
        return InputCounters(no_signal_cause=None, jitter_ms=jitter_ms, **counts)
