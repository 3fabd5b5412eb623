"""The payloads of one RTP source, back in order: RFC 3550, appendix A.1. No I/O, no clock."""

import math
from collections import Counter

from probe.sources.rtp import SEQUENCE_WRAP, rtp_payload, sequence_number, timestamp
from probe.sources.rtp_pace import Pace, Position

_MAX_DROPOUT = 3000
_MAX_MISORDER = 256
_LONGEST_WAIT_S = 0.8
"""From the datagram before a hole. It is under the least `signal_timeout_s`."""
_SHORTEST_WAIT_S = 0.1
"""From the datagram after it."""
_SILENCE_S = 1.0


class RtpReorderer:
    """Waits for a missing datagram until `window` later ones have come, or its time is up.

    A number that fits no sequence makes a *stranger*. Two of them in a row are a restart. A sender
    that does not number its datagrams gets them handed on as they come.

    It counts in `tally`, under the names of the report: `rtp_lost`, `rtp_reordered` (those that
    came after a later one, in time or not), `rtp_duplicates` and `rtp_malformed`.
    """

    def __init__(self, tally: Counter[str], window: int = 64) -> None:
        self._tally = tally
        self._window = window
        self._pace: Pace | None = None
        self._next = 0
        """The expected sequence number, never wrapped."""
        self._held: dict[int, tuple[bytes, float]] = {}
        """Payloads behind a hole, each with the time until which it waits."""
        self._filled_s = -math.inf
        """When the first missing datagram of a hole last came."""
        self._seen: dict[int, tuple[int, int]] = {}
        """A ring of the latest numbers, each with a hash of its datagram."""
        self._latest = 0, b"", 0.0
        """The number, the bytes and the arrival of the last datagram that was placed."""
        self._stranger: bytes | None = None
        self._is_numbered = True

    @property
    def due_s(self) -> float:
        """When `expire` will have something to hand on."""
        until_s = min((until_s for _, until_s in self._held.values()), default=math.inf)
        # While the hole is being filled, what waits behind it may be a stray from far ahead.
        return max(until_s, self._filled_s + _LONGEST_WAIT_S)

    def push(self, datagram: bytes, now_s: float) -> list[bytes]:
        """The payloads that are now in order."""
        payload = rtp_payload(datagram)
        if payload is None:
            self._tally["rtp_malformed"] += 1
            return []
        sequence = sequence_number(datagram)
        if self._pace is None:
            self._begin(datagram, now_s)
        ahead = (sequence - self._next + _MAX_MISORDER) % SEQUENCE_WRAP - _MAX_MISORDER
        follows_silence = now_s - self._latest[2] > _SILENCE_S
        if ahead > _MAX_DROPOUT or (ahead and follows_silence):
            if (number := self._number_after_outage(datagram, now_s)) is not None:
                return self._place(number, datagram, payload, now_s) + self.flush()
            if not (0 < ahead <= _MAX_DROPOUT or (ahead == -1 and not self._is_numbered)):
                return self._meet_stranger(datagram, now_s)
        number = self._next + ahead
        if ahead < 0 or number in self._held:
            return self._meet_again(number, datagram, payload, now_s)
        self._is_numbered = True
        return self._place(number, datagram, payload, now_s)

    def expire(self, now_s: float) -> list[bytes]:
        """Give up on what is overdue. Call it after each batch, and at `due_s`."""
        if self._pace:
            self._pace.note(self._position(*self._latest))
        payloads: list[bytes] = []
        while self._held and self.due_s <= now_s:
            payloads += self._skip_hole()
        return payloads

    def flush(self) -> list[bytes]:
        """Stop waiting, and return all that is held."""
        return self.expire(math.inf)

    def _begin(self, datagram: bytes, now_s: float) -> None:
        self._next = sequence_number(datagram)
        self._seen.clear()
        self._latest = self._next, datagram, now_s
        self._pace = Pace(self._position(*self._latest))

    def _number_after_outage(self, datagram: bytes, now_s: float) -> int | None:
        """With the wraps that it hides. None unless the pace shows a gap beyond `_MAX_DROPOUT`."""
        assert self._pace is not None
        last = self._position(*self._latest)
        steps = self._pace.steps(last, self._position(sequence_number(datagram), datagram, now_s))
        return last.number + steps if steps is not None and steps > _MAX_DROPOUT else None

    def _place(self, number: int, datagram: bytes, payload: bytes, now_s: float) -> list[bytes]:
        if self._stranger is not None:
            self._dismiss_stranger()
        heard_s, self._latest = self._latest[2], (number, datagram, now_s)
        self._seen[number % (2 * _MAX_MISORDER)] = number, hash(datagram)
        if number == self._next and not self._held:
            self._next += 1
            return [payload]
        if number == self._next:
            self._filled_s = now_s
        self._tally["rtp_reordered"] += number < max(self._held, default=number)
        self._held[number] = payload, max(heard_s + _LONGEST_WAIT_S, now_s + _SHORTEST_WAIT_S)
        return self._skip_hole() if len(self._held) > self._window else self._release()

    def _meet_again(
        self, number: int, datagram: bytes, payload: bytes, now_s: float
    ) -> list[bytes]:
        """Its place has been filled, or given up."""
        slot = number % (2 * _MAX_MISORDER)
        seen_number, seen_hash = self._seen.get(slot, (None, None))
        if seen_number != number:
            self._seen[slot] = number, hash(datagram)
            self._tally["rtp_reordered"] += 1
            return []
        if seen_hash == hash(datagram) and self._is_numbered:
            self._tally["rtp_duplicates"] += 1
            return []
        if number != self._latest[0]:
            return self._meet_stranger(datagram, now_s)
        self._is_numbered, self._latest = False, (number, datagram, now_s)
        return [*self.flush(), payload]

    def _skip_hole(self) -> list[bytes]:
        resume = min(self._held)
        self._tally["rtp_lost"] += resume - self._next
        self._next = resume
        return self._release()

    def _release(self) -> list[bytes]:
        payloads: list[bytes] = []
        while self._next in self._held:
            payloads.append(self._held.pop(self._next)[0])
            self._next += 1
        return payloads

    def _meet_stranger(self, datagram: bytes, now_s: float) -> list[bytes]:
        first = self._stranger
        if first is None or not _may_follow(first, datagram):
            self._dismiss_stranger()
            self._stranger = datagram
            return []
        payloads = self.flush()
        self._stranger = self._pace = None
        return payloads + self.push(first, now_s) + self.push(datagram, now_s)

    def _dismiss_stranger(self) -> None:
        self._tally["rtp_malformed"] += self._stranger is not None
        self._stranger = None

    @staticmethod
    def _position(number: int, datagram: bytes, arrival_s: float) -> Position:
        return Position(number, timestamp(datagram), arrival_s)


def _may_follow(first: bytes, second: bytes) -> bool:
    step = (sequence_number(second) - sequence_number(first)) % SEQUENCE_WRAP
    return step <= _MAX_MISORDER and first != second
