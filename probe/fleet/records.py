"""Messages from receivers, once they are checked. All text in them is printable and short."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum

from probe.fleet.labels import NO_LABELS, Labels

_STARVED_MOS = 2.5
"""As in the shipped alert rules."""
_SIGNS_OF_A_FAULT = (
    *("damaged_frames", "lost_frames", "continuity_errors", "transport_errors", "no_signal_s"),
    *("alarm_video_lost", "alarm_black", "alarm_still"),
)
BLANK_STATES = ("no_signal", "no_pictures")
"""`no_video` is not among them, as it may be radio."""


@dataclass(frozen=True, slots=True)
class Report:
    """One service over one interval, or over several clean ones that a quiet receiver merged."""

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
    limited_by: str = ""
    """What lowers `mos_overall` most, if anything does."""
    labels: Labels = field(default_factory=lambda: NO_LABELS)
    dropped_labels: int = 0
    """How many more it had, which broke the bounds."""

    def with_numbers(self, numbers: Mapping[str, float]) -> "Report":
        """As `dataclasses.replace` would give, at a third of its cost."""
        return Report(
            *(self.device, self.boot, self.seq, self.time, self.duration_s, self.service_id),
            *(self.name, self.codec, self.state, self.method, numbers, self.limited_by),
            *(self.labels, self.dropped_labels),
        )

    @property
    def mos(self) -> float | None:
        return self.numbers.get("mos")

    @property
    def transmission_mos(self) -> float | None:
        """Of a clear or a scrambled service."""
        return self.numbers.get("mos") or self.numbers.get("mos_scrambled")

    @property
    def viewer_mos(self) -> float | None:
        """The score that covers the most of what the viewer sees."""
        return self.numbers.get("mos_overall") or self.transmission_mos

    @property
    def graded_mos(self) -> float | None:
        """The score that sets its colour. Ordinary coding, as of SD, is no fault."""
        is_ordinary = self.numbers.get("mos_coding", 0) >= _STARVED_MOS
        is_only_coding = self.limited_by == "coding" and is_ordinary
        return self.transmission_mos if is_only_coding else self.viewer_mos

    @property
    def is_faulty(self) -> bool:
        """Something was lost, however little, or there is nothing to watch. Coding is no fault."""
        shows_it = self.state in BLANK_STATES or any(map(self.numbers.get, _SIGNS_OF_A_FAULT))
        return shows_it and not self.idle

    @property
    def intervals(self) -> int:
        return int(self.numbers.get("intervals", 1))

    @property
    def idle(self) -> bool:
        return bool(self.numbers.get("idle"))


@dataclass(frozen=True, slots=True)
class Status:
    device: str
    online: bool
    boot: str | None = None
    interval_s: float = 0.0
    """The longest time between two reports."""
    analysis_interval_s: float = 0.0
    """The length of one interval if the receiver is quiet, and otherwise 0."""
    labels: Labels = field(default_factory=lambda: NO_LABELS)
    dropped_labels: int = 0
    reason: str = ""
    """Why it is offline: `stopped`, or `connection_lost` in its last will."""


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
    labels: Labels = field(default_factory=lambda: NO_LABELS)
    dropped_labels: int = 0


@dataclass(frozen=True, slots=True)
class Evidence:
    """What came on the topic `evidence`. Only its size is checked: its reader does the rest."""

    device: str
    payload: bytes


class Rejection(StrEnum):
    """Why a message was not read. The values appear in metrics."""

    MALFORMED = "malformed"
    OVERSIZED = "oversized"
    NEWER_SCHEMA = "newer_schema"


Message = Report | Status | Removal | Event | Evidence
