"""Reading RTP headers (RFC 3550, clause 5.1), and telling them from a bare transport stream."""

from collections import deque

from probe.transport.framing import is_whole_packets

SEQUENCE_WRAP = 1 << 16
_HEADER_BYTES = 12
_VERSION = 2
_PADDING, _EXTENSION, _CSRC_COUNT = 0x20, 0x10, 0x0F
_PAYLOAD_TYPE = 0x7F
_RTCP_TYPES = range(192, 224)  # RFC 5761, clause 4
_MP2T = 33  # RFC 3551, clause 6
_NEARBY = 16

Signature = tuple[int, bytes]
"""The payload type and the SSRC, which all datagrams of one RTP source share."""


def is_rtp(datagram: bytes) -> bool:
    """Whether it could be. A bare stream that is cut at any byte often begins like a header."""
    return (
        len(datagram) >= _HEADER_BYTES
        and datagram[0] >> 6 == _VERSION
        and datagram[1] not in _RTCP_TYPES
    )


def is_rtcp(datagram: bytes) -> bool:
    return len(datagram) > 1 and datagram[0] >> 6 == _VERSION and datagram[1] in _RTCP_TYPES


def rtp_payload(datagram: bytes) -> bytes | None:
    """What lies between the headers and the padding; None for a malformed datagram."""
    if not is_rtp(datagram):
        return None
    flags = datagram[0]
    start = _HEADER_BYTES + 4 * (flags & _CSRC_COUNT)
    if flags & _EXTENSION:
        start += 4 + 4 * int.from_bytes(datagram[start + 2 : start + 4])
    end = len(datagram) - (datagram[-1] if flags & _PADDING else 0)
    return datagram[start:end] if start <= end else None


def sequence_number(datagram: bytes) -> int:
    return datagram[2] << 8 | datagram[3]


def timestamp(datagram: bytes) -> int:
    return int.from_bytes(datagram[4:8])


class Recogniser:
    """Tells, for each datagram of one sender, whether it is RTP. The sender may change over.

    A header's looks prove little, so it needs a second sign: a payload of whole packets, as
    RFC 2250 asks, or a like header just before it. Only a sender that was not sending bare gets
    the benefit of the doubt.
    """

    def __init__(self) -> None:
        self._proven: deque[Signature] = deque(maxlen=4)
        self._unproven: tuple[Signature, int] | None = None
        """The last header that had no second sign, with its sequence number."""
        self._is_bare = False

    def signature(self, datagram: bytes) -> Signature | None:
        """None for a datagram that is no RTP."""
        if is_rtp(datagram):
            signature = datagram[1] & _PAYLOAD_TYPE, datagram[8:12]
            if signature in self._proven or self._proves(signature, datagram):
                self._is_bare = False
                return signature
        self._is_bare = True
        return None

    def _proves(self, signature: Signature, datagram: bytes) -> bool:
        if (payload := rtp_payload(datagram)) is None:
            return False
        kind, number = signature[0], sequence_number(datagram)
        is_mp2t, is_whole = kind == _MP2T, is_whole_packets(payload)
        before, self._unproven = self._unproven, (signature, number)
        if before and before[0] == signature:
            follows = 0 < (number - before[1]) % SEQUENCE_WRAP <= _NEARBY
            is_proven = is_mp2t or is_whole or follows
        elif self._is_bare:
            is_proven = is_mp2t and is_whole and not datagram[0] & (_PADDING | _EXTENSION)
        else:
            is_proven = is_mp2t or is_whole
        if is_proven:
            self._proven.append(signature)
        return is_proven
