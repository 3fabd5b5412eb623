"""Reading and writing the bit fields of picture headers."""

import re

START_CODE = b"\0\0\1"
_LONGEST_CODE_BITS = 63
_NEEDS_ESCAPE = re.compile(b"\0\0(?=[\0-\3])")


class HeaderError(ValueError):
    """A header is cut short or holds a value that its standard forbids."""


class BitReader:
    """Most significant bit first. `u`, `ue` and `se` are the standards' own descriptors."""

    __slots__ = ("_value", "remaining")

    def __init__(self, data: bytes) -> None:
        self._value = int.from_bytes(data)
        self.remaining = 8 * len(data)

    @classmethod
    def of_nal(cls, payload: bytes) -> "BitReader":
        """A reader that skips emulation prevention bytes (H.264 7.4.1, H.265 7.4.2)."""
        return cls(payload.replace(b"\0\0\3", b"\0\0"))

    def u(self, bits: int) -> int:
        """An unsigned number of so many bits."""
        self.remaining = remaining = self.remaining - bits
        if remaining < 0:
            raise HeaderError("header cut short")
        value = self._value >> remaining
        self._value ^= value << remaining
        return value

    def skip(self, bits: int) -> None:
        self.u(bits)

    def skip_codes(self, count: int) -> None:
        """Exp-Golomb codes, signed or not."""
        for _ in range(count):
            self.ue()

    def ue(self, most: int = 1 << 32) -> int:
        """An Exp-Golomb code (H.264 9.1) of at most `most`."""
        bits = 2 * (self.remaining - self._value.bit_length()) + 1
        value = self.u(bits) - 1
        if value > most or bits > _LONGEST_CODE_BITS:
            raise HeaderError("value out of range")
        return value

    def se(self) -> int:
        """A signed Exp-Golomb code (H.264 9.1.1)."""
        code = self.ue()
        return (code + 1) // 2 if code & 1 else -(code // 2)


class BitWriter:
    def __init__(self) -> None:
        self._value = 0
        self._bits = 0

    def u(self, bits: int, value: int) -> None:
        self._value = self._value << bits | value & ((1 << bits) - 1)
        self._bits += bits

    def ue(self, value: int) -> None:
        self.u(2 * (value + 1).bit_length() - 1, value + 1)

    def nal(self) -> bytes:
        """The bits as a NAL unit with its start code, filled to a whole byte with ones."""
        self.u(-self._bits % 8, -1)
        return START_CODE + _NEEDS_ESCAPE.sub(b"\0\0\3", self._value.to_bytes(self._bits // 8))


def unwrap(value: int, near: int, modulus: int) -> int:
    """The number closest to `near` that a wrapping counter shows as `value`."""
    return near + (value - near + modulus // 2 - 1) % modulus - modulus // 2 + 1
