"""The main thread's pace, for commands that run until they are told to stop."""

import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


@contextmanager
def ticks_until_signal(period_s: float) -> Iterator[Iterator[None]]:
    """An iterator that pauses for `period_s` between items, and ends on SIGINT or SIGTERM."""
    received: list[int] = []

    def ticks() -> Iterator[None]:
        while not received:
            yield
            time.sleep(period_s)

    former = [signal.signal(n, lambda number, _: received.append(number)) for n in _STOP_SIGNALS]
    try:
        yield ticks()
    finally:
        for number, handler in zip(_STOP_SIGNALS, former, strict=True):
            signal.signal(number, handler)
