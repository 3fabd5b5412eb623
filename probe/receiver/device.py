"""The system calls made on a DVB device: the one place where tests put a stand-in."""

import fcntl
import os
import select
from collections.abc import Callable
from pathlib import Path
from typing import Protocol


class Device(Protocol):
    def ioctl(self, request: int, argument: int | bytearray) -> None: ...

    def read(self, size: int) -> bytes: ...

    def has_error(self) -> bool:
        """Whether `poll` shows POLLERR."""

    def close(self) -> None: ...


OpenDevice = Callable[[Path], Device]


class CharacterDevice:
    """Opened read-only and non-blocking. The kernel refuses to tune through such a handle."""

    def __init__(self, path: Path) -> None:
        self._file = os.open(path, os.O_RDONLY | os.O_NONBLOCK)

    def ioctl(self, request: int, argument: int | bytearray) -> None:
        fcntl.ioctl(self._file, request, argument)

    def read(self, size: int) -> bytes:
        return os.read(self._file, size)

    def has_error(self) -> bool:
        poller = select.poll()
        poller.register(self._file, select.POLLIN)
        return any(events & select.POLLERR for _, events in poller.poll(0))

    def close(self) -> None:
        os.close(self._file)


def device_fault(path: Path, error: OSError, group: str) -> str:
    """The cause and the remedy of a device that cannot be used."""
    remedy = "check that it is plugged in and that its driver is loaded"
    if isinstance(error, PermissionError):
        remedy = f"add this user to the group '{group}'"
    return f"cannot use {path}: {os.strerror(error.errno) if error.errno else error}; {remedy}"
