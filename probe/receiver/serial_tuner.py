"""Signal statistics from an external tuner that answers a text query."""

from __future__ import annotations

import math
import re
import time
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from probe.errors import ProbeError
from probe.receiver.records import TunerReading
from probe.receiver.tuner import Increments

if TYPE_CHECKING:
    import serial

QUANTITIES = tuple(quantity.name for quantity in fields(TunerReading))
_LOCKED = ("1", "yes", "true", "on", "lock", "locked")
_LONGEST_ANSWER = 4096
_READ_TIMEOUT_S = 0.1


@dataclass(frozen=True, slots=True)
class Dialect:
    query: str = ""
    """Sent as it is. Empty for a tuner that talks unasked."""
    patterns: Mapping[str, re.Pattern[str]] = field(default_factory=dict)
    """For any of `QUANTITIES`, an expression whose first group is the value."""
    timeout_s: float = 1.0


class SerialTuner:
    """A `Tuner`. The port stays open, because opening it raises DTR, which resets some devices."""

    def __init__(self, path: Path, baud: int, dialect: Dialect) -> None:
        self._path = path
        self._baud = baud
        self._dialect = dialect
        self._increments = Increments()
        self._port = ExitStack()
        self._line: serial.Serial | None = None

    def read(self) -> TunerReading:
        from probe.receiver.serial_line import serial_line

        with self._port as port:
            line, self._line = self._line, None
            if line is None:
                self._increments = Increments()
                line = port.enter_context(serial_line(self._path, self._baud, _READ_TIMEOUT_S))
            values = self._ask(line)
            self._line, self._port = line, port.pop_all()
        if not values:
            raise ProbeError(
                f"no answer from {self._path} fits the patterns; check them, the query and baud"
            )
        blocks = self._increments.since_last("blocks", values.pop("uncorrected_blocks", None))
        return TunerReading(**values, uncorrected_blocks=blocks)

    def close(self) -> None:
        self._line = None
        self._port.close()

    def _ask(self, line: serial.Serial) -> dict[str, Any]:
        line.reset_input_buffer()
        line.write(self._dialect.query.encode())
        deadline_s = time.monotonic() + self._dialect.timeout_s
        answer = ""
        values: dict[str, Any] = {}
        while len(answer) < _LONGEST_ANSWER and time.monotonic() < deadline_s:
            answer += line.read(line.in_waiting or 1).decode("latin-1").replace("\r", "\n")
            # An unfinished line may end in half a number.
            values = parse_answer(answer.rpartition("\n")[0], self._dialect.patterns)
            if len(values) == len(self._dialect.patterns):
                break
        return values


def parse_answer(answer: str, patterns: Mapping[str, re.Pattern[str]]) -> dict[str, Any]:
    """The quantities that `answer` gives, without those that are no number."""
    values: dict[str, Any] = {}
    for quantity, pattern in patterns.items():
        match = pattern.search(answer)
        if not match or not match[1]:
            continue
        if quantity == "lock":
            values[quantity] = match[1].strip().lower() in _LOCKED
            continue
        try:
            number = float(match[1])
        except ValueError:
            continue
        if math.isfinite(number):
            values[quantity] = int(number) if quantity == "uncorrected_blocks" else number
    return values
