"""Reports and events as InfluxDB line protocol, in the subset that VictoriaMetrics reads alike.

VictoriaMetrics names a series MEASUREMENT_FIELD, so `wmber_mos` is the same there as at /metrics.
Every field is a float, so no two receivers can disagree about a field's type. Text goes into tags
on a line of its own, so that a change of state or name starts one new series, not one per field.
Labels seldom change, and are tags of every line, since InfluxQL cannot join.

A database keeps one point per series and time. What tells two messages apart is therefore put in
the last digits of the time, where it starts no series and is the same at each delivery.
"""

import re
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

from probe.fleet import fast_json
from probe.fleet.labels import PREFIX
from probe.fleet.records import Event, Report

_SPECIAL = re.compile(r"[ ,=\\]")
_SEPARATOR = re.compile(r"[ ,=]")
# InfluxDB has no escape for a backslash, and the databases read these ones differently.
_AMBIGUOUS_BACKSLASH = re.compile(r"\\(?=[\\ ,=]|$)")
_COLON_TO_EQUALS = bytes.maketrans(b":", b"=")
_NS_PER_MS = 1_000_000
_UNNAMED_SERVICES = 100
"""So many services without an id get a millisecond each: VictoriaMetrics keeps no finer time."""


@dataclass(frozen=True, slots=True)
class Draft:
    """The lines of one message, before it is known at what time they belong."""

    numbers: bytes
    descriptions: tuple[bytes, ...]
    reported_time: float
    offset_ns: int

    def at(self, time: float) -> bytes:
        ending = b" %d\n" % (round(time * 1000) * _NS_PER_MS + self.offset_ns)
        moved = b"" if time == self.reported_time else b",reported_time=%r" % self.reported_time
        return ending.join((self.numbers + moved, *self.descriptions, b""))


def draft(message: Report | Event) -> Draft:
    device = f",device={_escaped(message.device)}{_label_tags(*message.labels.items())}"
    series = device if message.service_id is None else f"{device},service_id={message.service_id}"
    if isinstance(message, Event):
        fields = {"raised": int(message.raised), "seq": message.seq}
        line = _line(f"wmber_event{_tags(alarm=message.alarm)}{series}", fields)
        return Draft(line, (), message.time, _offset_ns(message, 0))
    # A number, since VictoriaMetrics stores no text. Not `boot`: in InfluxDB such a field would
    # hide the tag of that name, which older points have.
    boot_crc = zlib.crc32(message.boot.encode())
    numbers = {**message.numbers, "scored": int(message.mos is not None), "boot_crc": boot_crc}
    text = _tags(codec=message.codec, method=message.method, name=message.name, state=message.state)
    descriptions = [f"wmber_service{series}{text} info=1".encode()]
    if message.limited_by:
        descriptions.append(f"wmber_limited{_tags(cause=message.limited_by)}{series} by=1".encode())
    if message.labels:
        descriptions.append(f"wmber_receiver{device} labels=1".encode())
    line = _line(f"wmber{series}", numbers)
    return Draft(line, tuple(descriptions), message.time, _offset_ns(message, boot_crc))


def write_check(now: float) -> bytes:
    """A point that any working database accepts."""
    return b"wmber_collector write_check=1 %d\n" % (round(now * 1000) * _NS_PER_MS)


def without_field(lines: bytes, measurement: str, field: str) -> bytes:
    """A line that has no other field stays as it is."""
    kept = []
    for line in lines.splitlines(keepends=True):
        # Only tags can hold a space.
        series, fields, time = line.rsplit(b" ", 2)
        if series.partition(b",")[0] == measurement.encode():
            others = [f for f in fields.split(b",") if f.partition(b"=")[0] != field.encode()]
            fields = b",".join(others) or fields
        kept.append(b" ".join((series, fields, time)))
    return b"".join(kept)


def _offset_ns(message: Report | Event, boot_crc: int) -> int:
    place = message.seq % _UNNAMED_SERVICES if message.service_id is None else 0
    return place * _NS_PER_MS + (boot_crc + message.seq) % _NS_PER_MS


def _line(series: str, fields: Mapping[str, float]) -> bytes:
    """The names need no escapes, so `{"a":1.0,"b":2.0}` is a few bytes away from `a=1.0,b=2.0`."""
    values = fast_json.dumps(fields).translate(_COLON_TO_EQUALS, b'{"}')
    return b"%b %b" % (series.encode(), values)


@lru_cache(maxsize=4096)
def _label_tags(*labels: tuple[str, str]) -> str:
    return "".join([f",{PREFIX}{name}={_escaped(value)}" for name, value in labels])


@lru_cache(maxsize=4096)
def _tags(**tags: str) -> str:
    """A tag cannot be empty, so one without a value is left out."""
    return "".join([f",{k}={_escaped(v)}" for k, v in tags.items() if v])


def _escaped(text: str) -> str:
    """`text` is printable, so it has no line end, for which there is no escape either."""
    if not _SPECIAL.search(text):
        return text
    return _SEPARATOR.sub(r"\\\g<0>", _AMBIGUOUS_BACKSLASH.sub(r"\\x5c", text))
