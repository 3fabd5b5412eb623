"""From the datagrams of one port to a transport stream, live or from a capture. It has no clock."""

import logging
import math
from collections import Counter
from collections.abc import Callable

from probe.sources.jitter import JitterSum, PcrJitter, RtpJitter
from probe.sources.records import Cause
from probe.sources.rtp import Signature, is_rtcp
from probe.sources.rtp_order import RtpReorderer
from probe.sources.senders import Flow, Follower, Run

_log = logging.getLogger(__name__)
COUNTERS = ("source_changes", "udp_other_source")
RTP_COUNTERS = ("rtp_lost", "rtp_reordered", "rtp_duplicates", "rtp_malformed", "rtp_other_source")
_CLASH_OVER_S = 600.0
"""A clash is logged again only after so long without one."""


class Unpacker:
    """`offer` what has come, and `take` the stream. `name_sender` puts a sender into words."""

    def __init__(self, name_sender: Callable[[bytes], str]) -> None:
        self.tally = Counter[str]()
        """Under the names of the report. The caller may clear it."""
        self.cause: Cause | None = None
        """Why the last datagrams gave no stream, unless they were only waiting their turn."""
        self.jitter: list[JitterSum] = []
        """Of the flow that is followed, if its times of reception are offered. Clear it too."""
        self._jitter: RtpJitter | PcrJitter = PcrJitter()
        self._name_sender = name_sender
        self._follower = Follower()
        self._flow: Flow | None = None
        self._reorderer = RtpReorderer(self.tally)
        self._numbered_by: Signature | None = None
        self._clashed_s = -math.inf
        self.offer = self._follower.offer

    @property
    def due_s(self) -> float:
        """When `take` will have more to give, if nothing else comes."""
        return min(self._follower.due_s, self._reorderer.due_s)

    def take(self, now_s: float) -> bytes:
        """All that need not wait any longer. At the end of the input, `now_s` is infinite."""
        payloads: list[bytes] = []
        for run in self._follower.take(now_s):
            if run.flow is self._follower.followed:
                payloads += self._change_to(run.flow)
                payloads += self._unpack(run)
            else:
                self._leave_out(run)
            if not run.has_payload:
                self.cause = Cause.EMPTY_PACKETS
        if stream := b"".join(payloads + self._reorderer.expire(now_s)):
            self.cause = None
        return stream

    def interrupt(self) -> bytes:
        """The probe itself lost datagrams, so the next gap is not counted. Returns what is held."""
        held, self._reorderer = self._reorderer.flush(), RtpReorderer(self.tally)
        return b"".join(held)

    def _change_to(self, flow: Flow) -> list[bytes]:
        """Returns what the flow before it still held."""
        if flow is self._flow:
            return []
        self.tally["source_changes"] += self._flow is not None
        self._flow = flow
        self._jitter = RtpJitter() if flow.signature else PcrJitter()
        if flow.signature == self._numbered_by and not flow.has_clashed:
            return []  # The same RTP source from another port: its numbers go on.
        self._numbered_by = flow.signature
        return [self.interrupt()]

    def _unpack(self, run: Run) -> list[bytes]:
        if run.received_s is not None:
            self.jitter.append(self._jitter.add(run.datagrams, run.received_s))
        if run.flow.signature is None:
            return run.datagrams
        self.tally.update(dict.fromkeys(RTP_COUNTERS, 0))  # They apply, whatever the URL said.
        push, arrival_s = self._reorderer.push, run.arrival_s
        return [payload for datagram in run.datagrams for payload in push(datagram, arrival_s)]

    def _leave_out(self, run: Run) -> None:
        assert self._flow is not None
        if not run.has_payload or all(map(is_rtcp, run.datagrams)):
            return
        if not run.flow.carries_stream:
            self.cause = Cause.NOT_A_TRANSPORT_STREAM
            counter = "rtp_malformed" if self._flow.signature else "udp_other_source"
        else:
            self._note_clash(self._flow, run)
            counter = "rtp_other_source" if run.flow.signature else "udp_other_source"
        self.tally[counter] += len(run.datagrams)

    def _note_clash(self, followed: Flow, other: Run) -> None:
        if other.arrival_s - self._clashed_s > _CLASH_OVER_S:
            _log.warning(
                "two sources clash on the input: following %s, and leaving out %s; "
                "stop one of the senders",
                self._name(followed),
                self._name(other.flow),
            )
        self._clashed_s = other.arrival_s

    def _name(self, flow: Flow) -> str:
        framing = f"RTP, SSRC 0x{flow.signature[1].hex()}" if flow.signature else "bare"
        return f"{self._name_sender(flow.sender)} ({framing})"
