"""The TR 101 290 checks that need time, which is the stream's own: that of its PCRs.

Time is known only at a PCR. An interval runs from the first PCR after an event, so it is never
overstated. A fault that lasts counts once for each time that its limit passes.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from probe.transport.batch import Rows, Segment
from probe.transport.counters import Tally
from probe.transport.directory import Lineup
from probe.transport.packets import DISCONTINUITY, SCRAMBLED, payload_of
from probe.transport.pes_header import may_carry_pts
from probe.transport.signalling import Sightings
from probe.transport.tables import PAT_PID

_TICKS_PER_MS = 27_000
_PCR_WRAP = 300 << 33
_PCR_FIELD_BYTES = 7
_PCR_LIMIT = 100 * _TICKS_PER_MS
_LONGEST_PAUSE = 10_000 * _TICKS_PER_MS
"""A longer step is a new time base, not time that has passed."""
_CAT_LIMIT = 10_000 * _TICKS_PER_MS
"""The standard sets no rate for the CAT, so this is how long one may take to come."""
_LIMITS = {
    "pat_errors": 500 * _TICKS_PER_MS,  # 1.3.a
    "pmt_errors": 500 * _TICKS_PER_MS,  # 1.5.a
    "pid_errors": 5_000 * _TICKS_PER_MS,  # 1.6
    "pts_errors": 700 * _TICKS_PER_MS,  # 2.5
}


@dataclass(slots=True)
class _Ticks:
    """The rows of a segment that hold a PCR, and the stream time at each."""

    rows: list[int] = field(default_factory=list)
    times: list[int] = field(default_factory=list)


@dataclass(slots=True)
class _Deadline:
    """Something that must recur within `limit`."""

    limit: int
    since: int | None = None
    """None until the next PCR."""

    def missed(
        self,
        ticks: _Ticks,
        rows: Sequence[int] | Rows,
        counts: Callable[[int], bool] | None = None,
    ) -> int:
        """How often the limit passed, given the rows of the events, or of those that `counts`."""
        times = ticks.times
        since = times[0] if self.since is None and times else self.since
        missed = used = 0
        while True:
            due = len(times) if since is None else bisect_right(times, since + self.limit)
            end = bisect_right(rows, ticks.rows[due], used) if due < len(times) else len(rows)
            latest = end - 1
            while counts and latest >= used and not counts(rows[latest]):
                latest -= 1
            if latest >= used:
                after = bisect_left(ticks.rows, int(rows[latest]))
                since = times[after] if after < len(times) else None
            elif due < len(times):
                missed, since = missed + 1, times[due]
            if due == len(times):
                self.since = since
                return missed
            used = end


class Timing:
    """Checks the PAT and the selected services."""

    def __init__(self, lineup: Lineup, tally: Tally, *, filtered: bool) -> None:
        self._tally = tally
        self._filtered = filtered
        self._now = 0
        self._clocks: dict[int, tuple[int, int]] = {}
        """For each PID, its last PCR and the stream time of that."""
        self._deadlines: dict[tuple[str, int], _Deadline] = {}
        self._cat_due = _CAT_LIMIT
        self._has_cat = False
        self._pcr_pids: set[int] = set()
        self.follow(lineup)

    def follow(self, lineup: Lineup) -> None:
        watched = [("pat_errors", PAT_PID)]
        watched += [("pmt_errors", pid) for pid in lineup.pmt_pids.values()]
        for programme in lineup.programmes.values():
            for pid in (programme.video_pid, *(() if self._filtered else programme.audio_pids)):
                if pid is not None:
                    watched += [("pid_errors", pid), ("pts_errors", pid)]
        before = self._deadlines
        self._deadlines = {key: before.get(key) or _Deadline(_LIMITS[key[0]]) for key in watched}
        pcr_pids = {p.pcr_pid for p in lineup.programmes.values() if p.pcr_pid is not None}
        if pcr_pids != self._pcr_pids:
            self._clocks = {pid: self._clocks[pid] for pid in pcr_pids & self._clocks.keys()}
        self._pcr_pids = pcr_pids
        if self._has_cat and not lineup.has_cat:
            self._cat_due = self._now + _CAT_LIMIT
        self._has_cat = lineup.has_cat

    def check(self, segment: Segment, sightings: Sightings) -> None:
        began = self._now
        ticks = self._read_pcrs(segment)
        packets = segment.batch.packets

        def has_pts(row: int) -> bool:
            packet = packets.packet(row)
            return bool(packet[3] & SCRAMBLED) or may_carry_pts(payload_of(packet))

        for (indicator, pid), deadline in self._deadlines.items():
            if indicator == "pid_errors":
                missed = deadline.missed(ticks, segment.select(pid)[0])
            elif indicator == "pts_errors":
                missed = deadline.missed(ticks, segment.unit_starts(pid), has_pts)
            else:
                missed = deadline.missed(ticks, sightings.get(pid, ()))
            if missed:
                self._tally[indicator] += missed
        if not self._has_cat and self._now > self._cat_due:
            self._check_cat(segment, _Ticks([-1, *ticks.rows], [began, *ticks.times]))

    def _read_pcrs(self, segment: Segment) -> _Ticks:
        """Stream time follows whichever PCR PID is furthest on. With no PMT, any PID will do."""
        packets, rows = segment.batch.packets, segment.batch.pcr_rows
        ticks = _Ticks()
        for row, pid in zip(rows.tolist(), packets.pids[rows].tolist(), strict=True):
            if (
                pid in self._pcr_pids or not self._pcr_pids
            ) and segment.start <= row < segment.stop:
                packet = packets.packet(row)
                if packet[4] >= _PCR_FIELD_BYTES:
                    self._step(pid, packet)
                    ticks.rows.append(row)
                    ticks.times.append(self._now)
        return ticks

    def _step(self, pid: int, packet: memoryview) -> None:
        bits = int.from_bytes(packet[6:12])
        pcr, time = (bits >> 15) * 300 + (bits & 0x1FF), self._now
        if pid in self._clocks and not packet[5] & DISCONTINUITY:
            last_pcr, last_time = self._clocks[pid]
            step = (pcr - last_pcr) % _PCR_WRAP
            if step <= _LONGEST_PAUSE:
                time = last_time + step
            if step > _PCR_LIMIT:
                self._tally["pcr_repetition_errors"] += step <= _LONGEST_PAUSE  # 2.3.a
                self._tally["pcr_discontinuity_errors"] += 1  # 2.3.b
        self._clocks[pid] = pcr, time
        if time > self._now:
            self._now = time

    def _check_cat(self, segment: Segment, ticks: _Ticks) -> None:
        """2.6: a scrambled packet while the CAT is overdue."""
        batch = segment.batch
        rows = batch.order[(batch.headers & SCRAMBLED).nonzero()]
        while len(rows) and (due := bisect_right(ticks.times, self._cat_due)) < len(ticks.times):
            rows = rows[(rows >= max(ticks.rows[due], segment.start)) & (rows < segment.stop)]
            if len(rows):
                self._tally["cat_errors"] += 1
                tick = bisect_right(ticks.rows, int(rows.min())) - 1
                self._cat_due = ticks.times[tick] + _CAT_LIMIT
