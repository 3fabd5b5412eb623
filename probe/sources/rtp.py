"""RTP payloads back in order: RFC 3550, clause 5.1 and appendix A.1. No I/O, no clock."""

import struct
from collections import deque

Payload = bytes | memoryview

_HEADER = struct.Struct(">BBH4xI")
_VERSION = 2
_PADDING, _EXTENSION, _CSRC_COUNT = 0x20, 0x10, 0x0F
_RTCP_TYPES = range(192, 224)  # RFC 5761, clause 4
_SEQUENCE_WRAP = 1 << 16
_MAX_DROPOUT = 3000
_MAX_MISORDER = 256


def is_rtp(datagram: Payload) -> bool:
    """A bare transport stream never passes: its sync byte reads as version 1."""
    return (
        len(datagram) >= _HEADER.size
        and datagram[0] >> 6 == _VERSION
        and datagram[1] not in _RTCP_TYPES
    )


def rtp_payload(datagram: Payload) -> Payload | None:
    """What lies between the headers and the padding; None for a malformed datagram."""
    if not is_rtp(datagram):
        return None
    flags = datagram[0]
    start = _HEADER.size + 4 * (flags & _CSRC_COUNT)
    if flags & _EXTENSION:
        start += 4 + 4 * int.from_bytes(datagram[start + 2 : start + 4])
    end = len(datagram) - (datagram[-1] if flags & _PADDING else 0)
    return datagram[start:end] if start <= end else None


class RtpReorderer:
    """Waits for a missing datagram until `window` later ones have come.

    Two datagrams in a row from another source, or far from the expected number, are a restart.
    A payload that is held is copied, so the caller may reuse its buffer.
    """

    def __init__(self, window: int = 64) -> None:
        self.lost = 0
        self.reordered = 0
        """Datagrams that came after a later one, in time or not."""
        self.duplicates = 0
        self.malformed = 0
        """Datagrams that are no RTP, or that belong to no sequence."""
        self.restarts = 0
        self._window = window
        self._source: int | None = None
        self._next = 0
        """The expected sequence number, never wrapped."""
        self._held: dict[int, bytes] = {}
        self._given_up: deque[int] = deque(maxlen=_MAX_MISORDER)
        self._stranger: tuple[int, int, bytes] | None = None

    def push(self, datagram: Payload) -> list[Payload]:
        """The payloads that are now in order."""
        payload = rtp_payload(datagram)
        if payload is None:
            self.malformed += 1
            return []
        _, _, sequence, source = _HEADER.unpack_from(datagram)
        if self._source is None:
            self._begin(source, sequence)
        ahead = (sequence - self._next + _MAX_MISORDER) % _SEQUENCE_WRAP - _MAX_MISORDER
        if source != self._source or ahead > _MAX_DROPOUT:
            return self._meet_stranger(source, sequence, payload)
        if self._stranger is not None:
            self._dismiss_stranger()
        if ahead == 0 and not self._held:
            self._next += 1
            return [payload]
        return self._place(self._next + ahead, payload)

    def flush(self) -> list[Payload]:
        """Stop waiting, as after a silence or at the end, and return all that is held."""
        payloads: list[Payload] = []
        while self._held:
            payloads += self._skip_hole()
        return payloads

    def _begin(self, source: int, sequence: int) -> None:
        self._source, self._next = source, sequence
        self._given_up.clear()
        self._given_up.extend(range(sequence - _MAX_MISORDER, sequence))

    def _place(self, number: int, payload: Payload) -> list[Payload]:
        if number in self._held or number < self._next:
            if number in self._given_up:
                self._given_up.remove(number)
                self.reordered += 1
            else:
                self.duplicates += 1
            return []
        self.reordered += number < max(self._held, default=number)
        self._held[number] = bytes(payload)
        return self._skip_hole() if len(self._held) > self._window else self._release()

    def _skip_hole(self) -> list[Payload]:
        resume = min(self._held)
        self.lost += resume - self._next
        self._given_up.extend(range(self._next, resume))
        self._next = resume
        return self._release()

    def _release(self) -> list[Payload]:
        payloads: list[Payload] = []
        while self._next in self._held:
            payloads.append(self._held.pop(self._next))
            self._next += 1
        return payloads

    def _meet_stranger(self, source: int, sequence: int, payload: Payload) -> list[Payload]:
        first = self._stranger
        step = (sequence - first[1]) % _SEQUENCE_WRAP if first and first[0] == source else 0
        if first is None or not 0 < step <= _MAX_MISORDER:
            self._dismiss_stranger()
            self._stranger = source, sequence, bytes(payload)
            return []
        payloads = [*self.flush(), first[2]]
        self.restarts += 1
        self._stranger = None
        self._begin(source, first[1])
        self._next += 1
        return payloads + self._place(first[1] + step, payload)

    def _dismiss_stranger(self) -> None:
        self.malformed += self._stranger is not None
        self._stranger = None
