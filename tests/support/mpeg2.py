"""MPEG-2 headers written from H.262 6.2, with slices that hold nothing decodable."""

from tests.support.bitstream import u

TOP, BOTTOM, FRAME = 1, 2, 3


def _unit(code, *fields):
    bits = "".join(fields)
    bits += "1" * (-len(bits) % 8)
    return b"\0\0\1" + bytes([code]) + int(bits, 2).to_bytes(len(bits) // 8)


GROUP = _unit(0xB8, u(32, -1))


def sequence(width=720, height=576, rate_code=3, chroma_format=1):
    """With no `chroma_format` it has no extension, as in MPEG-1."""
    header = _unit(0xB3, u(12, width), u(12, height), u(4, 2), u(4, rate_code), u(30, -1), "00")
    if chroma_format is None:
        return header
    sizes = u(2, width >> 12), u(2, height >> 12)
    return header + _unit(0xB5, u(4, 1), u(8, 0x48), "0", u(2, chroma_format), *sizes, u(21, -1))


def picture(number, kind="P", structure=FRAME):
    header = _unit(0, u(10, number), u(3, " IPBD".index(kind)), u(19, -1))
    return header + _unit(0xB5, u(4, 8), u(16, -1), "00", u(2, structure), u(16, -1))


def slices(*rows):
    return b"".join(_unit(row, u(48, -1)) for row in rows)
