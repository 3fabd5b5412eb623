"""Finds a message in an SEI unit. H.264 (7.3.2.3.1) and H.265 (7.3.5) lay them out alike.

A unit is a row of messages. Each has a type, a size and so many bytes of payload. Type and size are
sums of bytes, which go on for as long as a byte is 255.
"""

import re

RECOVERY_POINT = 6
"""A payloadType, the same in both standards."""

_TYPE_AND_SIZE = re.compile(rb"(\xff*+.)(\xff*+.)", re.DOTALL)


def find_message(unit: bytes, header_bytes: int, wanted: int) -> bytes | None:
    """The payload of the first whole message whose type is `wanted`, which must be under 255.

    The messages begin `header_bytes` into the unit.
    """
    if unit.find(wanted, header_bytes) < 0:
        return None  # most units end here, and most pictures have one
    data = unit[header_bytes:].replace(b"\0\0\3", b"\0\0")  # sizes count no emulation prevention
    position = 0
    while head := _TYPE_AND_SIZE.match(data, position):
        start = head.end()
        position = start + sum(head[2])
        if data[head.start()] == wanted and position <= len(data):
            return data[start:position]
    return None
