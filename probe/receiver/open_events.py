"""Notices from inotify(7) that the files of a directory are opened and closed, by any process."""

import ctypes
import os
import struct
import weakref
from pathlib import Path

IN_ATTRIB = 0x4
IN_CLOSE_WRITE = 0x8
IN_CLOSE_NOWRITE = 0x10
IN_OPEN = 0x20
IN_CREATE = 0x100
IN_DELETE = 0x200
IN_Q_OVERFLOW = 0x4000
IN_IGNORED = 0x8000
_USES = IN_OPEN | IN_CLOSE_WRITE | IN_CLOSE_NOWRITE
_CHANGES = IN_CREATE | IN_DELETE | IN_ATTRIB
_EVENT = struct.Struct("=iIII")
"""inotify_event: the watch, the mask, a cookie, and the length of the name that follows."""


class OpenEvents:
    """Raises `OSError` without the directory, or on a kernel that lacks inotify."""

    def __init__(self, directory: Path) -> None:
        self._directory = directory
        self._libc = ctypes.CDLL(None, use_errno=True)
        self._file = _checked(self._libc.inotify_init1(os.O_NONBLOCK | os.O_CLOEXEC))
        weakref.finalize(self, os.close, self._file).atexit = False
        self._directory_watch = _checked(self._watch(directory, _USES | _CHANGES))
        for node in directory.iterdir():
            self._separate_events_of(node)
        self.read()

    def read(self) -> list[tuple[str, int]] | None:
        """The name and `IN_` mask of each new event. None once events are lost, for good."""
        events: list[tuple[str, int]] = []
        while True:
            try:
                data = os.read(self._file, 1 << 14)
            except BlockingIOError:
                return events
            at = 0
            while at < len(data):
                watch, mask, _, length = _EVENT.unpack_from(data, at)
                at += _EVENT.size + length
                name = os.fsdecode(data[at - length : at].rstrip(b"\0"))
                if mask & IN_Q_OVERFLOW or (watch == self._directory_watch and mask & IN_IGNORED):
                    return None
                if watch != self._directory_watch or not name:
                    continue
                if mask & (IN_CREATE | IN_ATTRIB):  # udev grants access after it makes a node
                    self._separate_events_of(self._directory / name)
                if not mask & IN_ATTRIB:
                    events.append((name, mask))

    def _separate_events_of(self, node: Path) -> None:
        """The kernel merges equal events in a row. A second watch puts its own between them."""
        self._watch(node, _USES)

    def _watch(self, path: Path, mask: int) -> int:
        return int(self._libc.inotify_add_watch(self._file, os.fsencode(path), mask))


def _checked(result: int) -> int:
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result
