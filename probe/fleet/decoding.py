"""From a topic and a payload to a checked record.

Any receiver can send anything, so nothing here raises. A field that the collector interprets must
be valid, or the message is malformed. Any other field is kept if it is a usable number, so that a
newer probe's measurements are stored without an upgrade here.

A fleet sends the same few layouts of fields again and again, so what follows from the names and
types alone is worked out once for each layout.
"""

import math
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import compress
from types import NoneType
from typing import Any

from probe.fleet import fast_json, labels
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
_SHARED_MESSAGES = 2048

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

Decode = Callable[[str, bytes], Message | Rejection]
_Fields = Mapping[str, Any]


@dataclass(frozen=True, slots=True)
class _Layout:
    measurements: tuple[str, ...]
    is_measurement: tuple[bool, ...]
    """For each field in turn."""
    ranges: tuple[tuple[str, float, float], ...]
    """Of the numbers that have one."""
    has_wrong_type: bool
    """A field with a range is neither a number nor null."""
    text_labels: tuple[str, ...]
    label_count: int


def decode(topic: str, payload: bytes | bytearray) -> Message | Rejection:
    """The device is the one in the topic, which the broker's access rules vouch for."""
    if len(payload) > (MAX_EVIDENCE_BYTES if topic.endswith("/evidence") else MAX_PAYLOAD_BYTES):
        return Rejection.OVERSIZED
    try:
        _, level, kind = topic.split("/")
        device = _shown(level)
        if not 0 < len(device) <= _MAX_TEXT_CHARACTERS or not (
            kind in _READERS or kind == "evidence"
        ):
            return Rejection.MALFORMED
        if kind == "evidence":
            return Evidence(device, bytes(payload))
        if kind == "status" and not payload:
            return Removal(device)
        fields = fast_json.loads(payload)
        if not isinstance(fields, dict):
            return Rejection.MALFORMED
        if "schema" in fields and _integer(fields, "schema", low=1) > SCHEMA:
            return Rejection.NEWER_SCHEMA
        if len(fields) > _MAX_FIELDS:
            return Rejection.OVERSIZED
        return _READERS[kind](device, fields)
    except (ValueError, RecursionError):
        return Rejection.MALFORMED


def shared_decode() -> Decode:
    """For subscriptions that get the same messages at about the same time: each is read once."""
    remembering = lru_cache(_SHARED_MESSAGES)(decode)

    def read(topic: str, payload: bytes) -> Message | Rejection:
        is_small = len(topic) + len(payload) <= MAX_PAYLOAD_BYTES
        return remembering(topic, payload) if is_small else decode(topic, payload)

    return read


def _report(device: str, fields: _Fields) -> Message:
    layout = _layout_of(fields)
    if layout.has_wrong_type:
        raise ValueError("type")
    for name, low, high in layout.ranges:
        # NaN fails the comparison too.
        if not low <= fields[name] <= high:
            raise ValueError(name)
    numbers = _measurements(fields, layout)
    state = _text(fields, "state", required=True)
    for name in _unknown_scores(state):
        numbers.pop(name, None)
    kept_labels, dropped_labels = _labels(fields, layout)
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
    boot, labelled = _text(fields, "boot") or None, _labels(fields, _layout_of(fields))
    reason = _text(fields, "reason")
    return Status(device, online, boot, interval_s, analysis_interval_s, *labelled, reason)


def _event(device: str, fields: _Fields) -> Message:
    if fields.get("state") not in ("raised", "cleared"):
        raise ValueError("state")
    kept_labels, dropped_labels = _labels(fields, _layout_of(fields))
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


def _layout_of(fields: _Fields) -> _Layout:
    return _layout(tuple(fields), tuple(map(type, fields.values())))


@lru_cache(maxsize=1024)
def _layout(names: tuple[str, ...], types: tuple[type, ...]) -> _Layout:
    fields = dict(zip(names, types, strict=True))
    chosen = tuple(kind in (int, float, bool) and _is_measurement(n) for n, kind in fields.items())
    ranged = [name for name in _RANGES if fields.get(name, NoneType) is not NoneType]
    label_fields = [name for name in names if name.startswith(labels.PREFIX)]
    return _Layout(
        measurements=tuple(compress(names, chosen)),
        is_measurement=chosen,
        ranges=tuple((name, *_RANGES[name]) for name in ranged),
        has_wrong_type=any(fields[name] not in (int, float) for name in ranged),
        text_labels=tuple(name for name in label_fields if fields[name] is str),
        label_count=len(label_fields),
    )


def _measurements(fields: _Fields, layout: _Layout) -> dict[str, float]:
    values = tuple(compress(fields.values(), layout.is_measurement))
    with suppress(OverflowError):
        # No value is larger than this length, which is NaN or infinite if one of them is.
        if math.hypot(*values) < _MAX_NUMBER:
            return dict(zip(layout.measurements, map(float, values), strict=True))
    named = zip(layout.measurements, values, strict=True)
    return {name: float(value) for name, value in named if abs(value) <= _MAX_NUMBER}


@lru_cache(maxsize=64)
def _unknown_scores(state: str) -> tuple[str, ...]:
    return tuple(name for name, states in _STATES_OF_SCORE.items() if state not in states)


@lru_cache(maxsize=4 * _MAX_FIELDS)
def _is_measurement(name: str) -> bool:
    is_taken = name in _NOT_MEASUREMENTS or name.startswith(labels.PREFIX)
    return not is_taken and bool(re.fullmatch(r"[a-z][a-z0-9_]{0,63}", name))


def _labels(fields: _Fields, layout: _Layout) -> tuple[labels.Labels, int]:
    """Those within the bounds, and the number of the others."""
    kept = labels.checked_labels(layout.text_labels, tuple(map(fields.get, layout.text_labels)))
    return kept, layout.label_count - len(kept)


def _service_id(fields: _Fields) -> int | None:
    return None if fields.get("service_id") is None else _integer(fields, "service_id", high=0xFFFF)


def _number(fields: _Fields, name: str, low: float, high: float = _MAX_NUMBER) -> float:
    value: Any = fields.get(name)
    # NaN fails the comparison too.
    if type(value) not in (int, float) or not low <= value <= high:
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
    return _shown(value[:_MAX_TEXT_CHARACTERS])[:_MAX_TEXT_CHARACTERS]


def _shown(text: str) -> str:
    return text if text.isprintable() else printable(text)
