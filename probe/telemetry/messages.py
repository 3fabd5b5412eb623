"""The payloads of the status, report, event and evidence topics. All are flat JSON objects."""

import base64
import json
import math
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, field

from probe import __version__
from probe.quality.alarms import AlarmChange
from probe.quality.records import Scores
from probe.receiver.records import Health, InputCounters, TunerReading
from probe.summary import ServiceSummary
from probe.telemetry.labels import FIELD_PREFIX
from probe.transport.records import Service

SCHEMA = 1
ALARMS = ("low_mos", "no_signal", "scrambled", "video_lost", "black", "still")
_NAMES_THE_SERVICE = ("service_id", "name", "video_pid")

Payload = dict[str, object]


@dataclass(frozen=True, slots=True)
class Sender:
    """One run of the daemon on one device."""

    device: str
    boot: str
    privacy: bool = False
    """Leave out which service is watched."""
    labels: Mapping[str, str] = field(default_factory=dict)


def online_status(
    sender: Sender, *, interval_s: float, input_kind: str, analysis_interval_s: float | None = None
) -> Payload:
    """`input_kind` is dvb, udp, rtp, http or file. The address would name the service.

    `interval_s` is the longest time between two reports. Only quiet mode has the other interval.
    """
    status = _labelled_header(sender) | {
        "online": True,
        "version": __version__,
        "interval": interval_s,
        "input": input_kind,
    }
    return status | {"analysis_interval": analysis_interval_s} if analysis_interval_s else status


def offline_status(sender: Sender, *, reason: str) -> Payload:
    """`reason` is `stopped`, or `connection_lost` in the last will."""
    return _header(sender) | {"online": False, "reason": reason}


def report(
    sender: Sender,
    *,
    seq: int,
    time: float,
    duration_s: float,
    service: Mapping[str, object],
    transport: Mapping[str, object],
    alarms: Collection[str],
    health: Health,
    source: InputCounters,
    tuner: TunerReading | None = None,
    idle: bool = False,
) -> Payload:
    """One service over one interval. Input and tuner fields that do not apply are left out."""
    payload = _labelled_header(sender) | {"seq": seq, "time": time, "duration": duration_s}
    payload |= service
    payload["idle"] = idle
    payload |= transport
    payload |= {f"alarm_{alarm}": alarm in alarms for alarm in ALARMS}
    payload |= asdict(health)
    payload |= {name: value for name, value in asdict(source).items() if value is not None}
    if tuner is not None:
        payload |= {f"tuner_{n}": value for n, value in asdict(tuner).items() if value is not None}
    return _private(payload) if sender.privacy else payload


def absent_service(state: str) -> ServiceSummary:
    """For a report when no service is known."""
    return ServiceSummary(Service(None, None, None, None), state, Scores())


def event(
    sender: Sender,
    *,
    seq: int,
    time: float,
    alarm: str,
    raised: bool,
    service_id: int | None,
    name: str | None,
    mos: float | None,
) -> Payload:
    """An alarm raised or cleared. Events have a `seq` of their own, apart from reports."""
    payload = _labelled_header(sender) | {
        "seq": seq,
        "time": time,
        "alarm": alarm,
        "state": "raised" if raised else "cleared",
        "service_id": service_id,
        "name": name,
        "mos": mos,
    }
    return _private(payload) if sender.privacy else payload


def evidence(sender: Sender, time: float, cause: AlarmChange, jpeg: bytes) -> Payload:
    """Under privacy there is none: a picture tells what is watched."""
    assert not sender.privacy
    return _header(sender) | {
        "time": time,
        "alarm": cause.alarm,
        "service_id": cause.service_id,
        "name": cause.name,
        "mos": cause.mos,
        "media_type": "image/jpeg",
        "picture": base64.b64encode(jpeg).decode(),
    }


def encode(payload: Mapping[str, object]) -> bytes:
    """One line of ASCII. JSON has no NaN or infinity, so those become null."""
    finite = {
        name: None if isinstance(value, float) and not math.isfinite(value) else value
        for name, value in payload.items()
    }
    return json.dumps(finite, separators=(",", ":")).encode()


def _header(sender: Sender) -> Payload:
    return {"schema": SCHEMA, "device": sender.device, "boot": sender.boot}


def _labelled_header(sender: Sender) -> Payload:
    return _header(sender) | {FIELD_PREFIX + name: value for name, value in sender.labels.items()}


def _private(payload: Payload) -> Payload:
    return payload | {name: None for name in _NAMES_THE_SERVICE if name in payload}
