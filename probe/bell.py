"""Waking a thread that waits for a socket or a device."""

import os
import select
import weakref


class Bell:
    """Like `threading.Event`, but it can be awaited beside a file and rung by a signal handler."""

    def __init__(self) -> None:
        self._read_end, self._write_end = os.pipe()
        for end in (self._read_end, self._write_end):
            os.set_blocking(end, False)
            weakref.finalize(self, os.close, end).atexit = False
        self.rung = False

    def ring(self) -> None:
        self.rung = True
        try:
            os.write(self._write_end, b"\0")
        except BlockingIOError:
            return  # A full pipe is ringing already.

    def silence(self) -> None:
        self.rung = False
        try:
            os.read(self._read_end, 1 << 16)
        except BlockingIOError:
            return

    def wait(self, timeout_s: float, file: int | None = None, events: int = select.POLLIN) -> bool:
        """Sleep until the bell rings, `file` is ready or the time is up. True if it has rung."""
        poller = select.poll()
        poller.register(self._read_end, select.POLLIN)
        if file is not None:
            poller.register(file, events)
        poller.poll(max(timeout_s, 0) * 1000)
        return self.rung
