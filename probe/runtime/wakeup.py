"""Waking a thread that waits for a socket or a device."""

import os
import select
import weakref


class Wakeup:
    """Like `threading.Event`, but it can be awaited beside a file and set by a signal handler."""

    def __init__(self) -> None:
        self._read_end, self._write_end = os.pipe()
        for end in (self._read_end, self._write_end):
            os.set_blocking(end, False)
            weakref.finalize(self, os.close, end).atexit = False
        self.is_set = False

    def set(self) -> None:
        self.is_set = True
        try:
            os.write(self._write_end, b"\0")
        except BlockingIOError:
            return  # A full pipe wakes the thread already.

    def clear(self) -> None:
        self.is_set = False
        try:
            os.read(self._read_end, 1 << 16)
        except BlockingIOError:
            return

    def wait(self, timeout_s: float, file: int | None = None, events: int = select.POLLIN) -> bool:
        """Sleep until it is set, `file` is ready or the time is up. True if it is set."""
        poller = select.poll()
        poller.register(self._read_end, select.POLLIN)
        if file is not None:
            poller.register(file, events)
        poller.poll(max(timeout_s, 0) * 1000)
        return self.is_set
