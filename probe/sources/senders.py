"""Of all that comes to one port, follow one flow: RFC 3550, clause 8.2. No I/O, no clock.

A *flow* is what one sender sends in one framing: bare, or in RTP with one SSRC. The datagrams of
any other flow wait. If the followed one speaks again, there is a *clash*, and they are left out. If
it stays quiet, as after a restart or a failure, the other takes over, and nothing of it is lost.
A flow that carries no transport stream never takes over from one that does, and yields at once.
"""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple, TypeVar

from probe.sources.jitter import Seconds
from probe.sources.rtp import Recogniser, Signature, rtp_payload
from probe.transport.framing import has_sync_pattern

_TAKE_OVER_S = 0.6
_MOST_WAITING_BYTES = 8 << 20
_MOST_REMEMBERED = 32
_SAMPLE_BYTES = 2048
_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


@dataclass(slots=True, eq=False)
class Flow:
    sender: bytes
    """Its address and port, in any form that tells senders apart."""
    signature: Signature | None
    """None if it is bare."""
    heard_s: float = -math.inf
    """When it last had a payload."""
    waiting: int = 0
    """Its runs with a payload that have not been judged yet."""
    has_clashed: bool = False
    """Some of it was left out since it was last followed."""
    _sample: bytes = b""
    _carries_stream: bool | None = False

    @property
    def carries_stream(self) -> bool:
        if self._carries_stream is None:
            self._carries_stream = has_sync_pattern(self._sample)
        return self._carries_stream

    def note(self, datagrams: list[bytes], now_s: float) -> bool:
        """Keep the end of their payloads as a sample. False if there is none."""
        tail = b""
        for datagram in reversed(datagrams):
            tail = ((rtp_payload(datagram) or b"") if self.signature else datagram) + tail
            if len(tail) >= _SAMPLE_BYTES:
                break
        if tail:
            self._sample, self._carries_stream = (self._sample + tail)[-_SAMPLE_BYTES:], None
            self.heard_s = now_s
        return bool(tail)


class Run(NamedTuple):
    """Datagrams of one flow that came in a row."""

    flow: Flow
    datagrams: list[bytes]
    arrival_s: float
    has_payload: bool
    received_s: Seconds | None = None
    """When the kernel received each, on a clock of its own. `arrival_s` is when they were read."""


class Follower:
    def __init__(self) -> None:
        self.followed: Flow | None = None
        self._recognisers: dict[bytes, Recogniser] = {}
        self._flows: dict[tuple[bytes, Signature | None], Flow] = {}
        self._waiting: deque[Run] = deque()
        self._waiting_bytes = 0

    @property
    def due_s(self) -> float:
        """When `take` will have more to give, if nothing else comes."""
        if not self._waiting or self.followed is None:
            return math.inf
        first = self._waiting[0]
        since_s = self.followed.heard_s if self._may_take_over(first.flow) else first.arrival_s
        return since_s + _TAKE_OVER_S

    def offer(
        self, sender: bytes, datagrams: list[bytes], now_s: float, received_s: Seconds | None = None
    ) -> None:
        recogniser = self._recognisers.pop(sender, None) or Recogniser()
        _remember(self._recognisers, sender, recogniser)
        for signature, group in groupby(datagrams, recogniser.signature):
            flow, run = self._flow(sender, signature), list(group)
            has_payload = flow.note(run, now_s)
            flow.waiting += has_payload
            times_s = None
            if received_s is not None:
                times_s, received_s = received_s[: len(run)], received_s[len(run) :]
            self._waiting.append(Run(flow, run, now_s, has_payload, times_s))
            self._waiting_bytes += sum(map(len, run))

    def take(self, now_s: float) -> Iterator[Run]:
        """The runs that can be judged. Leave out each one whose flow is not then `followed`.

        At the end of the input, `now_s` is infinite.
        """
        while self._waiting and self._judge(self._waiting[0], now_s):
            run = self._waiting.popleft()
            run.flow.waiting -= run.has_payload
            self._waiting_bytes -= sum(map(len, run.datagrams))
            yield run
            run.flow.has_clashed = run.flow is not self.followed

    def _judge(self, run: Run, now_s: float) -> bool:
        """Follow its flow if that should take over. False while it is too early to tell."""
        followed, flow = self.followed, run.flow
        if followed is None or flow is followed:
            self.followed = flow
        elif not run.has_payload:
            pass
        elif flow.carries_stream and not followed.carries_stream:
            self.followed = flow
        elif not followed.waiting:
            if now_s < self.due_s and self._waiting_bytes < _MOST_WAITING_BYTES:
                return False
            # In a clash, one of the two is the last to speak before the input ends.
            if self._may_take_over(flow) and not (flow.has_clashed and math.isinf(now_s)):
                self.followed = flow
        return True

    def _may_take_over(self, flow: Flow) -> bool:
        return flow.carries_stream or not (self.followed and self.followed.carries_stream)

    def _flow(self, sender: bytes, signature: Signature | None) -> Flow:
        followed = self.followed
        if followed and (followed.sender, followed.signature) == (sender, signature):
            return followed
        flow = self._flows.pop((sender, signature), None) or Flow(sender, signature)
        _remember(self._flows, (sender, signature), flow)
        return flow


def _remember(recent: dict[_Key, _Value], key: _Key, value: _Value) -> None:
    """Add it, and forget the oldest if there are too many."""
    recent[key] = value
    if len(recent) > _MOST_REMEMBERED:
        del recent[next(iter(recent))]
