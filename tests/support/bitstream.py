"""Writes NAL units field by field, from the standards' syntax tables, and reads them back."""

import re

from probe.video.syntax.header import Role


def u(bits, value):
    """A field of fixed length, which wraps as a counter does."""
    return f"{value % (1 << bits):0{bits}b}" if bits else ""


def se(value):
    """The code number of a signed Exp-Golomb value (H.264 table 9-3)."""
    return 2 * value - 1 if value > 0 else -2 * value


def optional(fields):
    """A flag that says whether the fields follow, and the fields. None leaves them out."""
    return ["0"] if fields is None else ["1", *fields]


def nal(*codes):
    """A number is an Exp-Golomb code, a string is bits, and None is zeros up to the next byte."""
    bits = ""
    for code in (*codes, "1", None):
        if code is None:
            code = "0" * (-len(bits) % 8)
        elif isinstance(code, int):
            code = u(2 * (code + 1).bit_length() - 1, code + 1)
        bits += code
    payload = int(bits, 2).to_bytes(len(bits) // 8)
    return b"\0\0\1" + re.sub(b"\0\0(?=[\0-\3])", b"\0\0\3", payload)


def headers_of(parser, units):
    """The header of each picture among the units."""
    headers = []
    for unit in units:
        role = parser.role(unit)
        if role is Role.PARAMETERS:
            parser.learn(unit)
        elif role is Role.FIRST:
            headers.append(parser.begin(unit))
    return headers
