"""Running a live source and gathering what it hands on."""

from contextlib import contextmanager

from probe.runtime.wakeup import Wakeup
from probe.sources.inbox import Inbox
from probe.sources.intake import Intake
from probe.sources.records import Chunk
from tests.support.mosquitto import wait_for


def numbered_packets(first, count):
    return b"".join(b"\x47\x01\x00\x90" + n.to_bytes(184) for n in range(first, first + count))


class Gathered:
    def __init__(self, inbox):
        self.inbox = inbox
        self._items = []

    def items(self):
        """Runs of bytes, and the marks between them."""
        while item := self.inbox.take():
            if not isinstance(item, Chunk):
                self._items.append(item)
            elif self._items and isinstance(self._items[-1], bytes):
                self._items[-1] += item.data
            else:
                self._items.append(item.data)
        return self._items

    def data(self):
        return b"".join(item for item in self.items() if isinstance(item, bytes))

    def await_bytes(self, count):
        wait_for(lambda: len(self.data()) >= count)
        return self.data()


@contextmanager
def running(source, before_start=None, **options):
    inbox = Inbox(source.counters)
    if before_start:
        before_start(inbox)
    intake = Intake(source, inbox, Wakeup(), **options)
    intake.start(open_first=options.get("reopen", True))
    try:
        yield Gathered(inbox)
    finally:
        intake.stop()
