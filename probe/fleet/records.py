"""Messages from receivers, once they are checked. All text in them is printable and short."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum


@dataclass(frozen=True, slots=True)
class Report:
    """One service over one interval."""

    device: str
    boot: str
    seq: int
    time: float
    duration_s: float
    service_id: int | None
    name: str
    codec: str
    state: str
    method: str
    numbers: Mapping[str, float]
    """Every measurement by its field name, with flags as 0 and 1. What is unknown is absent."""

    @property
    def mos(self) -> float | None:
        return self.numbers.get("mos")

    @property
    def idle(self) -> bool:
        return bool(self.numbers.get("idle"))


@dataclass(frozen=True, slots=True)
class Status:
    device: str
    online: bool
    boot: str | None = None
    interval_s: float = 0.0


@dataclass(frozen=True, slots=True)
class Removal:
    """The retained status was erased, which is how an operator retires a receiver."""

    device: str


@dataclass(frozen=True, slots=True)
class Event:
    device: str
    seq: int
    time: float
    service_id: int | None
    alarm: str
    raised: bool


class Rejection(StrEnum):
    """Why a message was not read. The values appear in metrics."""

    MALFORMED = "malformed"
    OVERSIZED = "oversized"
    NEWER_SCHEMA = "newer_schema"


Message = Report | Status | Removal | Event
