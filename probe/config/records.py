"""The configuration, checked and complete."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from probe.quality.alarms import AlarmRules
from probe.receiver.serial_tuner import Dialect
from probe.settings import Settings
from probe.sources.address import Address, DvbAddress
from probe.sources.dvb.options import TapOptions
from probe.telemetry.broker import BrokerSettings

DEFAULT_INTERVAL_S = 10.0
DEFAULT_QUIET_INTERVAL_S = 300.0


@dataclass(frozen=True, slots=True)
class Delivery:
    broker: BrokerSettings
    state_dir: Path
    max_messages: int = 20_000
    retry_max_s: float = 30.0
    drain_s: float = 3.0


@dataclass(frozen=True, slots=True)
class MeasuringLimits:
    wait_s: float = 60.0
    queue_mb: float = 16.0
    memory_mb: float = math.inf


@dataclass(frozen=True, slots=True)
class ClipOptions:
    directory: Path
    length_s: float
    every_s: float = 3600.0
    quota_mb: float = 200.0
    memory_mb: float = 32.0


@dataclass(frozen=True, slots=True)
class HttpLogin:
    username: str | None = None
    password_file: Path | None = None


@dataclass(frozen=True, slots=True)
class WebInterface:
    url: str
    username: str | None = None
    password_file: Path | None = None


@dataclass(frozen=True, slots=True)
class SerialPort:
    serial_port: Path
    baud: int = 115_200


@dataclass(frozen=True, slots=True)
class Config:
    input: Address
    device_id: str
    interval: float = DEFAULT_INTERVAL_S
    cpu_budget: float | None = None
    privacy: bool = False
    quiet: bool = False
    quiet_interval_s: float = DEFAULT_QUIET_INTERVAL_S
    signal_timeout_s: float = 2.0
    analysis: Settings = field(default_factory=Settings)
    alarms: AlarmRules = field(default_factory=AlarmRules)
    delivery: Delivery | None = None
    """None writes reports to standard output."""
    measuring: MeasuringLimits = field(default_factory=MeasuringLimits)
    http: HttpLogin = field(default_factory=HttpLogin)
    dvb: TapOptions = field(default_factory=TapOptions)
    openwebif: WebInterface | None = None
    frontend: Path | None = None
    """Or an adapter's directory, for whichever of its frontends is in use."""
    tuner_port: SerialPort | None = None
    tuner_dialect: Dialect = field(default_factory=Dialect)
    console: SerialPort | None = None
    clips: ClipOptions | None = None
    picture_every_s: float = 300.0
    """Pictures are sent if `analysis.jpeg_bytes` is set."""
    labels: Mapping[str, str] = field(default_factory=dict)

    @property
    def report_interval_s(self) -> float:
        """The longest time between two reports: a whole number of intervals."""
        intervals = math.floor(round(self.quiet_interval_s / self.interval, 6)) if self.quiet else 1
        return round(intervals * self.interval, 6) if intervals > 1 else self.interval

    @property
    def merges_intervals(self) -> bool:
        return self.report_interval_s > self.interval

    @property
    def follows_receiver(self) -> bool:
        """Whether the input's source can tell when the viewer retunes or switches off."""
        return isinstance(self.input, DvbAddress) or self.openwebif is not None
