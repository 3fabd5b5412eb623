"""Coded frames made by hand, for the stages that read no picture data."""

from probe.video.frames.coded import CodedFrame
from probe.video.syntax.header import Geometry, Header
from probe.video.syntax.units import Unit

PERIOD = 3600
GEOMETRY = Geometry(64, 32, (1, 8), 25)


def frame(name, **options):
    """`P3` is a P frame shown fourth. A lower-case type is no reference, and I an entry point.

    Each option goes to the header or to the frame, whichever has it.
    """
    kind, place = name[0].upper(), int(name[1:])
    header = Header(GEOMETRY, kind, name[0].isupper(), place, recovery=0 if kind == "I" else None)
    header = header._replace(**{k: v for k, v in options.items() if k in Header._fields})
    defaults = {
        "fields": [[Unit(b"x" * 100)]],
        "parameters": b"sets" if kind == "I" or header.is_entry_point else b"",
        "pts": place * PERIOD,
        "time": place * PERIOD,
        "period": PERIOD,
    }
    own = {k: v for k, v in options.items() if k in CodedFrame.__slots__}
    assert set(options) <= {*Header._fields, *own}
    return CodedFrame(header, **defaults | own)


def frames(text):
    """Names in coded order. After a name, `*` cuts the frame in half, and `-` loses it."""
    made, missing = [], 0
    for name in text.split():
        if name.endswith("-"):
            made.append(frame(name[:-1], fields=[], recovery=None, parameters=b""))
            missing += name[0].isupper()
            continue
        cut = {"hit": True, "fields": [[Unit(b"x" * 100, cut=50, gaps=1)]]} if "*" in name else {}
        made.append(frame(name.rstrip("*"), missing_references=missing, **cut))
        missing = 0
    return made
