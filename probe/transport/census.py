"""Counts the packets of every PID, and says from the tables what each carries."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from probe.transport import tables
from probe.transport.batch import Batch
from probe.transport.clock import TICKS_PER_MS, Ticks
from probe.transport.counters import PidFigures
from probe.transport.directory import Lineup
from probe.transport.packets import ERROR_FLAG, NULL_PID, PACKET_BYTES, SCRAMBLED, SYNC_BYTE

_FIXED_PIDS = {
    tables.PAT_PID: "PAT",
    tables.CAT_PID: "CAT",
    tables.NIT_PID: "NIT",
    tables.SDT_PID: "SDT",
    tables.EIT_PID: "EIT",
    tables.TOT_PID: "TOT",
    NULL_PID: "null",
}


class _Mark(NamedTuple):
    """A tick of the multiplex's clock."""

    packets: int
    """So many had come by then."""
    time: int


class Census:
    """A damaged packet counts for the PID that it claims, so the sums are the multiplex's."""

    def __init__(self) -> None:
        self._packets = np.zeros(NULL_PID + 1, np.int64)
        self._scrambled = np.zeros(NULL_PID + 1, np.int64)
        self._flagged: Counter[int] = Counter()
        self._breaks: Counter[int] = Counter()
        self._total = self._before_batch = 0
        self._first: _Mark | None = None
        self._last: _Mark | None = None

    def count(self, batch: Batch) -> None:
        pids, headers = batch.packets.pids, batch.packets.headers
        self._before_batch, self._total = self._total, self._total + len(pids)
        counts = np.bincount(pids)
        self._packets[: len(counts)] += counts
        if np.bitwise_or.reduce(headers) & (SCRAMBLED | ERROR_FLAG):
            counts = np.bincount(pids[headers & SCRAMBLED != 0])
            self._scrambled[: len(counts)] += counts
            is_flagged = (headers & ERROR_FLAG != 0) & (headers >> 24 == SYNC_BYTE)
            self._flagged.update(pids[is_flagged].tolist())
        for pid, losses in batch.losses.items():
            self._breaks[pid] += len(losses)
        for pid in batch.surplus_copies:
            self._breaks[pid] += 1

    def note_time(self, ticks: Ticks) -> None:
        """Of a segment of the batch that was counted last."""
        if ticks.rows:
            self._first = self._first or _Mark(self._before_batch + ticks.rows[0], ticks.times[0])
            self._last = _Mark(self._before_batch + ticks.rows[-1], ticks.times[-1])

    def take(self, lineup: Lineup, video_pids: set[int]) -> tuple[PidFigures, ...]:
        """Since the last call, by rising PID. `video_pids` has those that no table names too."""
        contents: dict[int, tuple[str, list[int]]] = {}
        for pid, carries, service_id in _listed(lineup):
            services = contents.setdefault(pid, (carries, []))[1]
            if service_id not in services:
                services.append(service_id)
        kbps_per_packet, figures = self._kbps_per_packet(), []
        for pid in np.flatnonzero(self._packets).tolist():
            unlisted = "video" if pid in video_pids else _FIXED_PIDS.get(pid)
            kind, services = contents.get(pid, (unlisted, []))
            packets = int(self._packets[pid])
            figures.append(
                PidFigures(
                    pid=pid,
                    packets=packets,
                    kbps=None if kbps_per_packet is None else packets * kbps_per_packet,
                    continuity_errors=self._breaks[pid],
                    transport_errors=self._flagged[pid],
                    scrambled_packets=int(self._scrambled[pid]),
                    carries=kind,
                    service_ids=tuple(sorted(services)),
                )
            )
        self._packets[:] = self._scrambled[:] = 0
        self._flagged, self._breaks, self._first = Counter(), Counter(), self._last
        return tuple(figures)

    def _kbps_per_packet(self) -> float | None:
        """The multiplex's rate between its first tick and its last, shared among its packets."""
        first, last, packets = self._first, self._last, int(self._packets.sum())
        if not (first and last and packets) or last.time <= first.time:
            return None
        bits = 8 * PACKET_BYTES * (last.packets - first.packets)
        return bits * TICKS_PER_MS / (last.time - first.time) / packets


def _listed(lineup: Lineup) -> Iterator[tuple[int, str, int]]:
    """Each PID with what it carries and a service. The first entry for a PID says the most."""
    for service_id, programme in lineup.programmes.items():
        if programme.video_pid is not None:
            yield programme.video_pid, "video", service_id
        yield from ((pid, "audio", service_id) for pid in programme.audio_pids)
        yield from ((pid, "text", service_id) for pid in programme.text_pids)
    yield from ((pid, "PMT", service_id) for service_id, pid in lineup.pmt_pids.items())
    for service_id, programme in lineup.programmes.items():
        yield from ((pid, "other", service_id) for pid in programme.stream_pids)
        if programme.pcr_pid is not None:
            yield programme.pcr_pid, "PCR", service_id
