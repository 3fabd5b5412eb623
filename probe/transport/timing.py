"""The TR 101 290 checks that need time, which is that of the multiplex's `clock`.

Time is known only at a tick. An interval runs from the first tick after an event, so it is never
overstated. A fault that lasts counts once for each time that its limit passes.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass

from probe.transport.batch import Rows, Segment
from probe.transport.clock import TICKS_PER_MS, Ticks
from probe.transport.counters import Tally
from probe.transport.directory import Lineup
from probe.transport.packets import SCRAMBLED, payload_of
from probe.transport.pes_header import may_carry_pts
from probe.transport.signalling import Sightings
from probe.transport.tables import CAT_PID, PAT_PID

_CAT_LIMIT = 10_000 * TICKS_PER_MS
"""The standard sets no rate for the CAT, so this is how long one may take to come."""
_LIMITS = {
    "pat_errors": 500 * TICKS_PER_MS,  # 1.3.a
    "pmt_errors": 500 * TICKS_PER_MS,  # 1.5.a
    "pid_errors": 5_000 * TICKS_PER_MS,  # 1.6
    "pts_errors": 700 * TICKS_PER_MS,  # 2.5
}


@dataclass(slots=True)
class _Deadline:
    """Something that must recur within `limit`."""

    limit: int
    since: int | None = None
    """None until the next tick."""

    def missed(
        self,
        ticks: Ticks,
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

    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self._deadlines: dict[tuple[str, int], _Deadline] = {}
        self._cat_due: int | None = None
        """None until time has been read without a CAT."""
        self._awaits_cat = False

    def follow(self, lineup: Lineup, passed: Container[int]) -> None:
        """Only the PIDs that the input's filter has `passed` can be late."""
        watched = [("pat_errors", PAT_PID)]
        watched += [("pmt_errors", pid) for pid in lineup.pmt_pids.values()]
        for programme in lineup.programmes.values():
            moving_video = None if programme.has_stills else programme.video_pid  # 2.5's note
            for pid in (moving_video, *programme.audio_pids):
                if pid is not None:
                    watched += [("pid_errors", pid), ("pts_errors", pid)]
        before = self._deadlines
        self._deadlines = {
            (indicator, pid): before.get((indicator, pid)) or _Deadline(_LIMITS[indicator])
            for indicator, pid in watched
            if pid in passed
        }
        self._awaits_cat = not lineup.has_cat and CAT_PID in passed
        if not self._awaits_cat:
            self._cat_due = None

    def check(self, segment: Segment, ticks: Ticks, sightings: Sightings) -> None:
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
        if self._awaits_cat:
            self._check_cat(segment, [-1, *ticks.rows], [ticks.began, *ticks.times])

    def _check_cat(self, segment: Segment, tick_rows: list[int], times: list[int]) -> None:
        """2.6: a scrambled packet while the CAT is overdue."""
        if self._cat_due is None:
            self._cat_due = times[0] + _CAT_LIMIT
        if times[-1] <= self._cat_due:
            return
        batch = segment.batch
        rows = batch.order[(batch.headers & SCRAMBLED).nonzero()]
        while len(rows) and (due := bisect_right(times, self._cat_due)) < len(times):
            rows = rows[(rows >= max(tick_rows[due], segment.start)) & (rows < segment.stop)]
            if len(rows):
                self._tally["cat_errors"] += 1
                self._cat_due = times[bisect_right(tick_rows, int(rows.min())) - 1] + _CAT_LIMIT
