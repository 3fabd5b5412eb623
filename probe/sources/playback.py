"""A recording, played at its own pace."""

import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from probe.errors import ProbeError
from probe.runtime.wakeup import Wakeup
from probe.sources.inbox import Inbox
from probe.sources.recording import open_recording
from probe.sources.stream_clock import StreamClock

_SMALLEST_BLOCK, _LARGEST_BLOCK = 1 << 10, 1 << 20
_MOST_WAITING_BLOCKS = 24


class Playback:
    """A `Source` that ends with its file. It never drops: if the queue is full, it waits."""

    counters: tuple[str, ...] = ()

    def __init__(self, path: Path, step_s: float) -> None:
        self._path = path
        self._step_s = step_s
        self._resources = ExitStack()
        self._chunks: Iterator[bytes] = iter(())

    def open(self) -> None:
        recording = self._resources.enter_context(open_recording(str(self._path)))
        if not recording.is_transport:
            raise ProbeError(f"{recording.name} is no transport stream; score it with 'analyze'")
        self._chunks = recording.chunks()

    def pump(self, inbox: Inbox, stop: Wakeup) -> None:
        start_s = time.monotonic()
        for due_s, block in timed_blocks(self._chunks, self._step_s):
            if stop.wait(start_s + due_s - time.monotonic()):
                return
            while not inbox.has_room(len(block)):
                if stop.wait(self._step_s):
                    return
            inbox.put(block)

    def close(self) -> None:
        self._resources.close()


def timed_blocks(chunks: Iterator[bytes], step_s: float) -> Iterator[tuple[float, bytes]]:
    """Each with its time. Those after a jump wait until it is known whether time passed."""
    clock, size, held = StreamClock(), _SMALLEST_BLOCK, b""
    waiting: list[tuple[float, bytes]] = []
    while True:
        while len(held) < size and (chunk := next(chunks, b"")):
            held += chunk
        block, held = held[:size], held[size:]
        before_s = clock.elapsed_s
        clock.feed(block)
        waiting.append((clock.elapsed_s, block))
        if not (block and clock.is_in_doubt) or len(waiting) > _MOST_WAITING_BLOCKS:
            yield from ((at_s + clock.outages_s, data) for at_s, data in waiting if data)
            waiting = []
        if not block:
            return
        size = _next_size(size, (clock.elapsed_s - before_s) / step_s)


def _next_size(size: int, steps_covered: float) -> int:
    """Settle on blocks that last about one step, whatever the bit rate."""
    factor = 1.25 if steps_covered < 0.8 else 0.8 / steps_covered
    return min(max(int(size * factor), _SMALLEST_BLOCK), _LARGEST_BLOCK)
