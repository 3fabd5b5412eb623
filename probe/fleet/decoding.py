"""From a topic and a payload to a checked record.

Any receiver can send anything, so nothing here raises. A field that the collector interprets must
be valid, or the message is malformed. Any other field is kept if it is a usable number, so that a
newer probe's measurements are stored without an upgrade here.
"""

import json
import re
from collections.abc import Mapping
from functools import lru_cache

from probe.fleet import labels
from probe.fleet.records import Event, Evidence, Message, Rejection, Removal, Report, Status
from probe.runtime.text import printable
from probe.telemetry.messages import SCHEMA

MAX_PAYLOAD_BYTES = 16_384
MAX_EVIDENCE_BYTES = 65_536
_MAX_FIELDS = 200
_MAX_TEXT_CHARACTERS = 128
_MAX_NUMBER = 2**53
"""Up to here a float holds every integer."""
_MAX_DURATION_S = 7 * 86_400
_ROUNDING = 1e-6

COUNTS = ("frames", "damaged_frames", "lost_frames", "continuity_errors", "transport_errors")
_SHARE = (-_ROUNDING, 1 + _ROUNDING)
_OPINION = (1 - _ROUNDING, 5 + _ROUNDING)
_RANGES = {
    **dict.fromkeys(("mos", "mos_coding", "mos_scrambled", "mos_overall"), _OPINION),
    **dict.fromkeys(("wmber", "damaged_share"), _SHARE),
    **dict.fromkeys((*COUNTS, "worker_failures", "black_s", "still_s"), (0, _MAX_NUMBER)),
    "intervals": (1, _MAX_NUMBER),
}
_STATES_OF_SCORE = {
    **dict.fromkeys(
        ("mos", "mos_uncertainty", "wmber", "wmber_normalised", "damaged_share"), ("ok",)
    ),
    **dict.fromkeys(("mos_coding", "mos_overall"), ("ok", "scrambled")),
    "mos_scrambled": ("scrambled",),
}
"""In any other state the score is unknown, whatever the report says."""
_NOT_MEASUREMENTS = {
    *("schema", "device", "boot", "time", "service_id"),
    # The collector's own fields, and what VictoriaMetrics would take for its other measurements.
    *("scored", "reported_time", "boot_crc", "service_info", "collector_write_check"),
    *("event_raised", "event_seq", "event_reported_time", "limited_by", "receiver_labels"),
}

_Fields = Mapping[str, object]


def decode(topic: str, payload: bytes | bytearray) -> Message | Rejection:
    """The device is the one in the topic, which the broker's access rules vouch for."""
    if len(payload) > (MAX_EVIDENCE_BYTES if topic.endswith("/evidence") else MAX_PAYLOAD_BYTES):
        return Rejection.OVERSIZED
    try:
        _, level, kind = topic.split("/")
        device = printable(level)
        if not 0 < len(device) <= _MAX_TEXT_CHARACTERS or kind not in (*_READERS, "evidence"):
            return Rejection.MALFORMED
        if kind == "evidence":
            return Evidence(device, bytes(payload))
        if kind == "status" and not payload:
            return Removal(device)
        fields = json.loads(payload)
        if not isinstance(fields, dict):
            return Rejection.MALFORMED
        if "schema" in fields and _integer(fields, "schema", low=1) > SCHEMA:
            return Rejection.NEWER_SCHEMA
        if len(fields) > _MAX_FIELDS:
            return Rejection.OVERSIZED
        return _READERS[kind](device, fields)
    except (ValueError, RecursionError):
        return Rejection.MALFORMED


def _report(device: str, fields: _Fields) -> Message:
    for name, (low, high) in _RANGES.items():
        if fields.get(name) is not None:
            _number(fields, name, low, high)
    numbers = {
        name: float(value)
        for name, value in fields.items()
        if isinstance(value, (int, float))
        and -_MAX_NUMBER <= value <= _MAX_NUMBER
        and _is_measurement(name)
    }
    state = _text(fields, "state", required=True)
    for name, states in _STATES_OF_SCORE.items():
        if state not in states:
            numbers.pop(name, None)
    kept_labels, dropped_labels = _labels(fields)
    return Report(
        device=device,
        boot=_text(fields, "boot", required=True),
        seq=_integer(fields, "seq"),
        time=_number(fields, "time", -_MAX_NUMBER),
        duration_s=_number(fields, "duration", 0, _MAX_DURATION_S),
        service_id=_service_id(fields),
        name=_text(fields, "name"),
        codec=_text(fields, "codec"),
        state=state,
        method=_text(fields, "method"),
        numbers=numbers,
        limited_by=_text(fields, "limited_by") if "mos_overall" in numbers else "",
        labels=kept_labels,
        dropped_labels=dropped_labels,
    )


def _status(device: str, fields: _Fields) -> Message:
    online = fields.get("online")
    if not isinstance(online, bool):
        raise ValueError("online")
    interval_s, analysis_interval_s = (
        0.0 if fields.get(name) is None else _number(fields, name, 0, _MAX_DURATION_S)
        for name in ("interval", "analysis_interval")
    )
    boot = _text(fields, "boot") or None
    return Status(device, online, boot, interval_s, analysis_interval_s, *_labels(fields))


def _event(device: str, fields: _Fields) -> Message:
    if fields.get("state") not in ("raised", "cleared"):
        raise ValueError("state")
    kept_labels, dropped_labels = _labels(fields)
    return Event(
        device=device,
        seq=_integer(fields, "seq"),
        time=_number(fields, "time", -_MAX_NUMBER),
        service_id=_service_id(fields),
        alarm=_text(fields, "alarm", required=True),
        raised=fields["state"] == "raised",
        labels=kept_labels,
        dropped_labels=dropped_labels,
    )


_READERS = {"report": _report, "status": _status, "event": _event}


@lru_cache(maxsize=4 * _MAX_FIELDS)
def _is_measurement(name: str) -> bool:
    is_taken = name in _NOT_MEASUREMENTS or name.startswith(labels.PREFIX)
    return not is_taken and bool(re.fullmatch(r"[a-z][a-z0-9_]{0,63}", name))


def _labels(fields: _Fields) -> tuple[labels.Labels, int]:
    """Those within the bounds, and the number of the others."""
    names = tuple(name for name in fields if name.startswith(labels.PREFIX))
    values = tuple(value if isinstance(value := fields[name], str) else "" for name in names)
    kept = labels.checked_labels(names, values)
    return kept, len(names) - len(kept)


def _service_id(fields: _Fields) -> int | None:
    return None if fields.get("service_id") is None else _integer(fields, "service_id", high=0xFFFF)


def _number(fields: _Fields, name: str, low: float, high: float = _MAX_NUMBER) -> float:
    value = fields.get(name)
    # NaN fails the comparison too.
    if isinstance(value, bool) or not isinstance(value, (int, float)) or not low <= value <= high:
        raise ValueError(name)
    return float(value)


def _integer(fields: _Fields, name: str, low: int = 0, high: int = _MAX_NUMBER) -> int:
    value = _number(fields, name, low, high)
    if not value.is_integer():
        raise ValueError(name)
    return int(value)


def _text(fields: _Fields, name: str, *, required: bool = False) -> str:
    value = fields.get(name)
    if value is None:
        value = ""
    if not isinstance(value, str) or (required and not value):
        raise ValueError(name)
    return printable(value[:_MAX_TEXT_CHARACTERS])[:_MAX_TEXT_CHARACTERS]
