"""Reports and events as InfluxDB line protocol, in the subset that VictoriaMetrics reads alike.

VictoriaMetrics names a series MEASUREMENT_FIELD, so `wmber_mos` is the same there as at /metrics.
Every field is a float, so no two receivers can disagree about a field's type. Text goes into tags
on a line of its own, so that a change of state or name starts one new series, not one per field.
"""

import re
from collections.abc import Mapping

from probe.fleet.clocks import is_plausible
from probe.fleet.records import Event, Report

_SEPARATOR = re.compile(r"[ ,=]")
# InfluxDB has no escape for a backslash, and the databases read these ones differently.
_AMBIGUOUS_BACKSLASH = re.compile(r"\\(?=[\\ ,=]|$)")
_NS_PER_MS = 1_000_000


def lines(message: Report | Event, now: float) -> bytes:
    """At the message's own time; at `now` if that cannot be true, as the database would drop it."""
    series = _tags(device=message.device, service_id=message.service_id)
    plausible = is_plausible(message.time, now)
    time_ns = round((message.time if plausible else now) * 1000) * _NS_PER_MS
    if message.service_id is None or not plausible:
        # InfluxDB keeps one point per series and time, and these messages can share both.
        time_ns += message.seq % _NS_PER_MS
    clock = {} if plausible else {"reported_time": message.time}
    if isinstance(message, Event):
        fields = {"raised": int(message.raised), "seq": message.seq, **clock}
        return _line(f"wmber_event{_tags(alarm=message.alarm)}{series}", fields, time_ns)
    description = _tags(
        boot=message.boot,
        codec=message.codec,
        method=message.method,
        name=message.name,
        state=message.state,
    )
    numbers = {**message.numbers, "scored": int(message.mos is not None), **clock}
    measurements = _line(f"wmber{series}", numbers, time_ns)
    return measurements + _line(f"wmber_service{series}{description}", {"info": 1}, time_ns)


def write_check(now: float) -> bytes:
    """A point that any working database accepts."""
    return _line("wmber_collector", {"write_check": 1}, round(now * 1000) * _NS_PER_MS)


def _line(series: str, fields: Mapping[str, float], time_ns: int) -> bytes:
    values = ",".join([f"{name}={value!r}" for name, value in fields.items()])
    return f"{series} {values} {time_ns}\n".encode()


def _tags(**tags: str | int | None) -> str:
    """A tag cannot be empty, so one without a value is left out."""
    return "".join([f",{k}={_escaped(str(v))}" for k, v in tags.items() if v not in (None, "")])


def _escaped(text: str) -> str:
    if text.isalnum():
        return text
    return _SEPARATOR.sub(r"\\\g<0>", _AMBIGUOUS_BACKSLASH.sub(r"\\x5c", text))
