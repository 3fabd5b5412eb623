"""A serial port whose every fault is a `ProbeError`."""

import termios
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import serial

from probe.errors import ProbeError
from probe.receiver.device import device_fault

_WRITE_TIMEOUT_S = 5.0


@contextmanager
def serial_line(path: Path, baud: int, timeout_s: float | None) -> Iterator[serial.Serial]:
    """Eight data bits, no parity, one stop bit. `timeout_s` bounds each read."""
    try:
        with serial.Serial(
            str(path), baud, timeout=timeout_s, write_timeout=_WRITE_TIMEOUT_S, exclusive=True
        ) as line:
            yield line
    except OSError as error:
        # pyserial wraps the system's error in a class of its own.
        cause = OSError(error.errno, error.strerror) if isinstance(error.errno, int) else error
        raise ProbeError(device_fault(path, cause, "dialout")) from error
    except (termios.error, ValueError) as error:
        raise ProbeError(f"cannot set up {path}: {error}; check the port and its speed") from error
