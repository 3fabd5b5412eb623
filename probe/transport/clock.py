"""The time that has passed in a multiplex, free of wraps, splices and missing PCRs.

The clock hears *witnesses*. Best are the selected services' PCRs; then another service's PCR, the
sound's timestamps and the video's. The best rank that is alive *leads*, and each of its stamps is a
*tick*. A lower witness takes over once it has moved on for a while with no tick. If a live input
goes on with no witness at all, its arrival moves the clock.

A step that is no longer than usual is time that has passed. Of any other, a *jump*, only so much
counts as something else confirms:

- All of it, if live input has fallen behind by as much.
- All of it, if packets were lost there and the arrival times, if any, do not rule it out.
- Otherwise the time by which a lower witness has moved on, or for which the input has paused.

What always holds: time never goes back, and without arrival times it does not depend on how the
bytes were chunked.
"""

import math
from bisect import bisect_right
from collections import deque
from dataclasses import dataclass, field
from itertools import islice, pairwise
from typing import NamedTuple

from probe.transport.arrival import PAUSE_S, Arrival
from probe.transport.batch import Segment
from probe.transport.counters import Tally
from probe.transport.directory import Lineup
from probe.transport.records import MAX_OUTAGE_S, Lull, Moment
from probe.transport.stamps import Rank, Stamp, StampReader

TICKS_PER_MS = 27_000
_SECOND = 1000 * TICKS_PER_MS
_WRAP = 300 << 33
_PCR_LIMIT = 100 * TICKS_PER_MS
_PTS_LIMIT = 700 * TICKS_PER_MS
_LONGEST_STEP = 10 * _SECOND
"""No witness is usually slower. A longer PCR step is a discontinuity alone, and no late PCR."""
_LONGEST_OUTAGE = MAX_OUTAGE_S * _SECOND
_ARRIVAL_JITTER_S = 0.5
_SHORT_JUMP = 2 * _SECOND
"""The video's own timestamps are too uneven to tell a shorter one from an outage."""
_LOOK_AHEAD_STAMPS = 256
_WAIT_FOR_LOSS = 250 * TICKS_PER_MS
"""A PCR can be the first packet after an outage, before any counter shows the loss."""
_TAKE_OVER, _VIDEO_TAKE_OVER = _SECOND, 3 * _SECOND
"""An encoder may send seconds of small pictures between two PCRs, to refill its buffer."""


@dataclass(slots=True)
class _Witness:
    rank: Rank
    pid: int
    stamp: int
    time: int
    """The clock's time for `stamp`."""
    ticks: int
    """How many ticks there had been by then."""
    losses: int
    """And how many losses."""
    step: int = 0
    progress: int = 0
    """How far it has moved on since the last tick."""

    def usually_steps(self, step: int) -> bool:
        limit = _PCR_LIMIT if self.rank <= Rank.OTHER_PCR else _PTS_LIMIT
        return step <= limit or step <= min(2 * self.step, _LONGEST_STEP)


class _DoubtfulJump(NamedTuple):
    """A loss may yet confirm it."""

    length: int
    until: int
    losses: int


@dataclass(slots=True)
class Ticks:
    """The rows of a segment at which the time is known, and the time at each."""

    began: int
    """The time before the first."""
    rows: list[int] = field(default_factory=list)
    times: list[int] = field(default_factory=list)

    def add(self, row: int, time: int) -> None:
        self.rows.append(row)
        self.times.append(time)

    def at(self, row: int) -> int:
        passed = bisect_right(self.rows, row)
        return self.times[passed - 1] if passed else self.began


class MultiplexClock:
    """It also counts the PCR's own faults. Call `begin` and `end` around each piece of input."""

    def __init__(self, tally: Tally) -> None:
        self.splices: dict[int, list[int]] = {}
        """By PID, the rows of the last segment at which arrival showed a short jump to be one."""
        self._tally = tally
        self._arrival = Arrival()
        self._now = 0
        self._stalled_s = 0.0
        self._jumped = 0
        """The time that has passed at jumps."""
        self._tick_count = self._losses = 0
        self._ticks_at_begin = self._played_at_begin = 0
        self._reader = StampReader(Lineup())
        self._witnesses: dict[tuple[Rank, int], _Witness] = {}
        self._leader = Rank.OWN_PCR
        self._doubt: _DoubtfulJump | None = None

        # Since the last tick:
        self._progress = self._steady_progress = 0
        """Of the lower witness that has moved on most; and the same without the video."""
        self._pause = 0
        """Of the input."""
        self._unheard_s = 0.0
        """For how long input has flowed."""

        # Of the current segment:
        self._row = 0
        self._to_come: deque[Stamp] = deque()
        self._ticks, self._estimates, self._jumps = Ticks(0), Ticks(0), Ticks(0)
        self._behind_s = math.inf

    def follow(self, lineup: Lineup) -> None:
        before, reader = self._reader, StampReader(lineup)
        same_pcrs = reader.pcr_pids == before.pcr_pids
        self._witnesses = {
            (rank, pid): witness
            for (rank, pid), witness in self._witnesses.items()
            if rank is reader.stream_ranks.get(pid)
            or (rank is Rank.OWN_PCR and (same_pcrs or pid in reader.pcr_pids))
        }
        self._reader = reader

    def forget(self, pid: int) -> None:
        """The probe stops listening to this PID, so a step to its next stamp is no fault."""
        self._witnesses = {key: each for key, each in self._witnesses.items() if each.pid != pid}

    def interrupt(self) -> None:
        """The probe lost input. The time that this took is no fault, so it is left out."""
        self._arrival = Arrival()
        self._witnesses, self._leader, self._doubt = {}, Rank.OWN_PCR, None
        self._progress = self._steady_progress = self._pause = 0
        self._unheard_s = 0.0

    def begin(self, now_s: float | None) -> None:
        self._arrival.begin(now_s)
        self._ticks_at_begin, self._played_at_begin = self._tick_count, self._now - self._jumped
        if self._arrival.step_s > PAUSE_S:
            self._pause += round(self._arrival.step_s * _SECOND)

    def end(self) -> None:
        arrival = self._arrival
        content_s = (self._now - self._jumped - self._played_at_begin) / _SECOND
        flowed_s = 0.0 if arrival.step_s > PAUSE_S else arrival.step_s
        if self._tick_count > self._ticks_at_begin:
            flowed_s = min(flowed_s, arrival.behind_s(self._latest / _SECOND))
        self._unheard_s += flowed_s
        unwitnessed_s = self._unheard_s - self._progress / _SECOND
        if unwitnessed_s > (0 if self._leader is Rank.ARRIVAL else PAUSE_S):
            # The witnesses keep their times: if they return with a jump, this was that time.
            self._now += self._note_stall(self._unheard_s)
            self._leader, self._unheard_s = Rank.ARRIVAL, 0.0
        if stall_s := arrival.end(self._now / _SECOND, content_s):
            self._insert(self._note_stall(stall_s))

    def read(self, segment: Segment) -> Ticks:
        ticks = self._ticks = Ticks(self._now)
        self._estimates = Ticks(self._latest)
        self._jumps, self.splices = Ticks(self._jumped), {}
        if self._leader is Rank.ARRIVAL:
            ticks.add(segment.start - 1, self._now)
        losses_before, loss_rows = self._losses, segment.loss_rows()
        self._to_come, jumped_before = deque(sorted(self._reader.read(segment))), self._jumped
        while self._to_come:
            row, rank, pid, stamp, signalled = self._to_come.popleft()
            self._row = row
            if loss_rows:
                self._losses = losses_before + bisect_right(loss_rows, row)
            jumped = self._jumped
            if self._hear(rank, pid, stamp, signalled=signalled):
                ticks.add(row, self._now)
            self._estimates.add(row, self._latest)
            if self._jumped != jumped:
                self._jumps.add(row, self._jumped)
        self._losses = losses_before + len(loss_rows)
        # A PES packet can come just before the PCR that shows a jump.
        unjumped = self._latest - (self._jumped - jumped_before)
        self._behind_s = self._arrival.behind_s(unjumped / _SECOND)
        return ticks

    def moment_at(self, row: int) -> Moment:
        """When a packet of the segment that was read last came."""
        time_s, jumped_s = self._estimates.at(row) / _SECOND, self._jumps.at(row) / _SECOND
        flowing_s, ticked_s = self._arrival.flowing_s, self._ticks.at(row) / _SECOND
        return Moment(time_s, self._behind_s, self._stalled_s, jumped_s, flowing_s, ticked_s)

    def lull(self, heard_s: float | None, now_s: float | None) -> Lull:
        """Of a PID that was last heard at that time of this clock. `now_s` is an arrival time."""
        time_s = self._latest / _SECOND
        quiet_s = 0.0 if heard_s is None else max(time_s - heard_s, 0)
        return Lull(time_s, quiet_s, self._arrival.starved_s(now_s), self._arrival.flowing_s)

    @property
    def reserve_s(self) -> float:
        return self._arrival.reserve_s

    @property
    def _latest(self) -> int:
        """The best estimate of the time between ticks. The next tick may take some of it back."""
        return self._now + self._pause + self._steady_progress

    def _hear(self, rank: Rank, pid: int, stamp: int, *, signalled: bool) -> bool:
        """Whether the stamp is a tick."""
        if self._doubt:
            self._settle(self._doubt)
        witness = self._witnesses.get((rank, pid))
        if witness is None:
            witness = _Witness(rank, pid, stamp, self._now, self._tick_count, self._losses)
            self._witnesses[rank, pid] = witness
            signalled = True
        elif stamp == witness.stamp:
            return False  # a clock that is stuck must not keep the lead
        step = (stamp - witness.stamp) % _WRAP
        if step > _PCR_LIMIT and rank is Rank.OWN_PCR and not signalled:
            self._tally["pcr_repetition_errors"] += step <= _LONGEST_STEP  # 2.3.a
            self._tally["pcr_discontinuity_errors"] += 1  # 2.3.b
        is_usual = not signalled and witness.usually_steps(step)
        time: int | None
        if rank > self._leader:
            time = self._time_at_take_over(witness, step if is_usual else 0)
        elif is_usual:
            time = max(witness.time + step, self._now if rank < self._leader else 0)
        else:
            time = self._time_after_jump(witness, None if signalled else step)
        if time is not None:
            if not is_usual or (rank <= self._leader and step > max(2 * witness.step, _PCR_LIMIT)):
                self._jumped += max(time - self._now - self._steady_progress, 0)
            self._tick(rank, time)
        # A witness that has stood still goes on from now, or the clock would wait for it.
        witness.time = self._now if time is None or time < self._now - _SECOND else time
        witness.stamp, witness.step = stamp, step if step <= _LONGEST_STEP else 0
        witness.ticks, witness.losses = self._tick_count, self._losses
        return time is not None

    def _time_at_take_over(self, witness: _Witness, step: int) -> int | None:
        """None while a better witness leads."""
        witness.progress = witness.progress + step if witness.ticks == self._tick_count else 0
        self._progress = max(self._progress, witness.progress)
        if witness.rank is not Rank.VIDEO:
            self._steady_progress = max(self._steady_progress, witness.progress)
        is_wary = witness.rank is Rank.VIDEO and self._tick_count
        limit = _VIDEO_TAKE_OVER if is_wary else _TAKE_OVER
        return self._now + self._pause + witness.progress if witness.progress > limit else None

    def _time_after_jump(self, witness: _Witness, step: int | None) -> int:
        """`step` is None for a new time base that was signalled."""
        confirmed = self._now + self._pause + self._progress
        if step is None or step > _LONGEST_OUTAGE:
            return confirmed
        claimed = witness.time + step
        behind_s = self._arrival.behind_s((self._now + self._progress_to_come(witness)) / _SECOND)
        if (claimed - self._now) / _SECOND <= behind_s + _ARRIVAL_JITTER_S:
            if witness.losses < self._losses or _ARRIVAL_JITTER_S < behind_s < math.inf:
                return claimed
            if claimed > confirmed:
                until = confirmed + _WAIT_FOR_LOSS
                self._doubt = _DoubtfulJump(claimed - confirmed, until, self._losses)
        elif step < _SHORT_JUMP:
            self.splices.setdefault(witness.pid, []).append(self._row)
        return max(min(claimed, confirmed), self._now)

    def _progress_to_come(self, witness: _Witness) -> int:
        """In the rest of the segment, which had come too by the time of its arrival."""
        to_come = islice(self._to_come, _LOOK_AHEAD_STAMPS)
        stamps = [each[3] for each in to_come if each[1:3] == (witness.rank, witness.pid)]
        steps = ((after - before) % _WRAP for before, after in pairwise(stamps))
        return sum(filter(witness.usually_steps, steps))

    def _tick(self, rank: Rank, time: int) -> None:
        self._now, self._leader = max(self._now, time), rank
        self._progress = self._steady_progress = self._pause = 0
        self._unheard_s = 0.0
        self._tick_count += 1

    def _settle(self, jump: _DoubtfulJump) -> None:
        if self._now > jump.until:
            self._doubt = None
        elif self._losses > jump.losses:
            self._doubt = None
            self._jumped += jump.length
            self._insert(jump.length)

    def _note_stall(self, seconds: float) -> int:
        """Returns its length in the clock's unit."""
        self._stalled_s += seconds
        self._progress = self._steady_progress = self._pause = 0
        return round(seconds * _SECOND)

    def _insert(self, length: int) -> None:
        """Add time that no witness has in its stamps."""
        self._now += length
        for witness in self._witnesses.values():
            witness.time += length
