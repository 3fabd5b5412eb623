"""The jitter of arrival: RFC 3550, clause 6.4.1, on whole batches of datagrams. No I/O, no clock.

It compares when datagrams came with when they were due. RTP says that in each header. In a bare
stream only the datagrams with a PCR do, so only those are compared.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from probe.sources.stream_clock import pcrs_of
from probe.transport.counters import Tally
from probe.transport.framing import Framer
from probe.transport.packets import PACKET_BYTES, Packets

Seconds = NDArray[np.float64]

_GAIN = 1 / 16
_TICKS_PER_S = 90_000
"""Of RTP for a transport stream (RFC 2250), and of a PCR's base."""
_RTP_WRAP_S, _PCR_WRAP_S = 2**32 / _TICKS_PER_S, 2**33 / _TICKS_PER_S
_JUMP_S = 1.0
"""A larger difference is an outage, a splice or the box's clock being set."""


class JitterSum(NamedTuple):
    """Of the RFC's running estimate J, taken after each datagram that was compared."""

    total_s: float = 0.0
    samples: int = 0


class _Estimate:
    def __init__(self, wrap_s: float) -> None:
        self._wrap_s = wrap_s
        self._transit_s = math.nan
        self._jitter_s = 0.0

    def add(self, transits_s: Seconds) -> JitterSum:
        """Each is an arrival less the time that was due, on clocks with any offset."""
        if not len(transits_s):
            return JitterSum()
        steps_s = np.diff(transits_s, prepend=self._transit_s)
        self._transit_s = transits_s[-1]
        differences_s = np.abs(steps_s - np.rint(steps_s / self._wrap_s) * self._wrap_s)
        differences_s = differences_s[differences_s < _JUMP_S]
        # J += (|D| - J) / 16, unrolled. Adding up all those steps gives the sum of the Js.
        count, before_s = len(differences_s), self._jitter_s
        kept = (1 - _GAIN) ** np.arange(count, -1, -1)
        self._jitter_s = float(before_s * kept[0] + _GAIN * (differences_s * kept[1:]).sum())
        total_s = differences_s.sum() - (1 / _GAIN - 1) * (self._jitter_s - before_s)
        return JitterSum(max(float(total_s), 0.0), count)


class RtpJitter:
    """Of one flow. It takes datagrams in the order of their arrival, as the RFC asks."""

    def __init__(self) -> None:
        self._estimate = _Estimate(_RTP_WRAP_S)

    def add(self, datagrams: Sequence[bytes], arrivals_s: Seconds) -> JitterSum:
        ticks = np.frombuffer(b"".join([datagram[4:8] for datagram in datagrams]), ">u4")
        return self._estimate.add(arrivals_s - ticks / _TICKS_PER_S)


class _Pcr(NamedTuple):
    pid: int
    time_s: float
    position: int
    """Of its packet's end, in bytes since the flow began."""
    arrival_s: float


class PcrJitter:
    """Of one bare flow, by the PCRs of one PID."""

    def __init__(self) -> None:
        self._estimate = _Estimate(_PCR_WRAP_S)
        self._framer = Framer(Tally())
        self._position = 0
        self._last: _Pcr | None = None

    def add(self, datagrams: Sequence[bytes], arrivals_s: Seconds) -> JitterSum:
        start, data = self._position, b"".join(datagrams)
        self._position += len(data)
        ends = np.fromiter(map(len, datagrams), np.int64, len(datagrams)).cumsum()
        transits_s = []
        for pid, time_s, end in self._find_pcrs(data):
            index = int(ends.searchsorted(end))
            last, pcr = self._last, _Pcr(pid, time_s, start + end, float(arrivals_s[index]))
            if last and pid != last.pid and abs(pcr.arrival_s - last.arrival_s) < _JUMP_S:
                continue
            self._last = pcr
            step_s = (time_s - last.time_s) % _PCR_WRAP_S if last else math.inf
            if last and pid == last.pid and step_s < _JUMP_S:
                # The datagram was due once it was full, at the rate since the last PCR.
                filling_s = (ends[index] - end) * step_s / (pcr.position - last.position)
                transits_s.append(pcr.arrival_s - time_s - filling_s)
        return self._estimate.add(np.array(transits_s))

    def _find_pcrs(self, data: bytes) -> Iterator[tuple[int, float, int]]:
        """Each one's PID and time, and where in `data` its packet ends."""
        for run in self._framer.feed(data):
            packets = Packets(run.data, run.count, run.stride)
            # A run's bytes reach to the end of `data`, and may begin before its start.
            first_end = len(data) - len(run.data) + PACKET_BYTES
            for row, ticks in pcrs_of(packets):
                if (end := first_end + row * run.stride) > 0:
                    yield int(packets.pids[row]), ticks / _TICKS_PER_S, end
