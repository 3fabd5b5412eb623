"""The messages of one invented receiver, as they reach the subscriber. No video is involved."""

import random
from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from math import ceil

from probe.fleet.incidents import LastWill
from probe.fleet.labels import NO_LABELS
from probe.fleet.records import Report, Status
from tools.incidents.world import Home, Planted, draw_service

EPOCH = 1_800_000_000.0
INTERVAL_S = 10.0
PLANTED_MOS = 2.0
_MERGED = 30
_HOUR_S, _DAY_S = 3600.0, 86_400.0

_Reading = tuple[str, Mapping[str, float]]
"""A state, and the numbers that go with it."""
_CLEAN: _Reading = "ok", {"mos": 5.0}
_IDLE: _Reading = "no_video", {"idle": 1.0}
_OWN_DAMAGE: _Reading = "ok", {"mos": 3.0, "damaged_frames": 9.0, "transport_errors": 4.0}
_OWN_OUTAGE: _Reading = "no_signal", {"no_signal_s": INTERVAL_S, "tuner_lock": 0.0}
_PLANTED: _Reading = "ok", {"mos": PLANTED_MOS, "damaged_frames": 30.0}
_STANDBY = 0

Arrival = tuple[float, Report | Status | LastWill]


class Household:
    """Each share below is of the fleet, and each rate is a mean.

    | Trait | |
    | --- | --- |
    | Released: no labels, never quiet | 3 % |
    | `privacy` | 5 % |
    | Viewing | A change of channel each 30 min, of which 15 % are to standby |
    | Own bursts | One an hour, log-normal over homes: one home in 100 has over 6 |
    | Own outages | One in two days, of up to 5 min |
    | Always bad | 0.5 %, in eight intervals of ten or more |
    | Clock | 20 % off by up to 30 s, 6 % by hours, 4 % in 1970; half of those get set; 50 ppm |
    | Delivery | 0.2 s, and 1 % twice; 15 % hold each faulty report for up to 60 s |
    | Link | Down once a day for up to 10 min: a last will, and then the backlog |
    """

    def __init__(
        self, home: Home, planted: Sequence[Planted], end_s: float, quiet: bool, seed: int
    ) -> None:
        self._draw = draw = random.Random(f"{seed}/{home.device}")
        self._device, self._end_s = home.device, end_s
        is_released = draw.random() < 0.03
        self._labels = NO_LABELS if is_released else home.place
        self._merged = _MERGED if quiet and not is_released else 1
        self._is_private = draw.random() < 0.05
        self._holds = draw.random() < 0.15
        self._phase_s = draw.uniform(0, INTERVAL_S)
        errors = 0, draw.uniform(-30, 30), draw.randint(-12, 12) * _HOUR_S, -EPOCH + 1e4
        self._error_s = draw.choices(errors, (70, 20, 6, 4))[0]
        self._set_at_s = draw.uniform(0, 2 * end_s)
        self._rate = 1 + draw.gauss(0, 50e-6)
        self._changes = [0, *(self._index(time_s) for time_s in self._times(1800))]
        self._services = [draw_service(draw) * (draw.random() > 0.15) for _ in self._changes]
        self._down = [(at_s, at_s + draw.uniform(30, 600)) for at_s in self._times(_DAY_S)]
        self._faults = self._own_faults()
        self.hit_by: set[Planted] = set()
        for fault in planted:
            if fault.reaches(home) and draw.random() >= fault.missed_share:
                self._plant(fault)
        self._down.sort()

    def arrivals(self) -> Iterator[Arrival]:
        draw, is_quiet = self._draw, self._merged > 1
        status = Status(
            self._device, True, "b", self._merged * INTERVAL_S, is_quiet * INTERVAL_S, self._labels
        )
        yield 0.0, status
        down = self._down[::-1]
        sent_s = back_s = 0.0
        for seq, (made_s, last, count, reading) in enumerate(self._reports()):
            ready_s = made_s + draw.expovariate(5)
            if self._holds and reading not in (_CLEAN, _IDLE):
                ready_s += draw.uniform(0, 60)
            while down and down[-1][0] < ready_s:
                lost_s, until_s = down.pop()
                if until_s > back_s:
                    will_s = max(sent_s, lost_s + draw.uniform(30, 90))
                    if will_s < until_s and lost_s > back_s:
                        yield will_s, LastWill(self._device)
                    sent_s = back_s = max(sent_s, until_s + draw.uniform(0, 20))
                    yield sent_s, status
            while (repeat_s := max(made_s, sent_s + 10)) < ready_s - 2:
                sent_s = repeat_s
                yield sent_s, status
            sent_s = max(ready_s, sent_s + 0.01)
            report = self._report(seq, last, count, reading, is_spooled=made_s < back_s)
            yield sent_s, report
            if draw.random() < 0.01:
                yield sent_s, report

    def _reports(self) -> Iterator[tuple[float, int, int, _Reading]]:
        """When each is made, its last interval, how many it merges, and what it shows."""
        total = self._index(self._end_s)
        index, room = 1, self._draw.randint(1, self._merged)
        for alone in sorted({*self._faults, *self._changes[1:], total}):
            if not index <= alone <= total:
                continue
            reading = _CLEAN if self._service(index) != _STANDBY else _IDLE
            while index < alone:
                count = min(room, alone - index)
                index += count
                yield self._time_s(index - (count == room)), index - 1, count, reading
                room = self._merged
            is_on = self._service(alone) != _STANDBY
            yield self._time_s(alone), alone, 1, self._faults.get(alone, _CLEAN) if is_on else _IDLE
            index = alone + 1

    def _report(
        self, seq: int, last: int, count: int, reading: _Reading, *, is_spooled: bool
    ) -> Report:
        true_s, service = self._time_s(last), self._service(last)
        uptime_s = 5000 + true_s * self._rate
        time = EPOCH + true_s * self._rate + self._error_s * (true_s < self._set_at_s)
        state, numbers = reading
        numbers = {
            **numbers,
            "uptime_s": uptime_s,
            "intervals": count,
            "spool_messages": is_spooled,
        }
        service_id = None if self._is_private or service == _STANDBY else service
        return Report(
            *(self._device, "b", seq, time, count * INTERVAL_S, service_id, "", "h264", state, ""),
            numbers=numbers,
            labels=self._labels,
        )

    def _own_faults(self) -> dict[int, _Reading]:
        draw = self._draw
        faults: dict[int, _Reading] = {}
        if draw.random() < 0.005:
            share = draw.uniform(0.8, 1.1)
            bad = (n for n in range(self._index(self._end_s)) if draw.random() < share)
            return dict.fromkeys(bad, _OWN_DAMAGE)
        for start_s in self._times(_HOUR_S / draw.lognormvariate(-0.5, 1)):
            faults |= dict.fromkeys(
                self._during(start_s, start_s + draw.uniform(0, 3)), _OWN_DAMAGE
            )
        for start_s in self._times(2 * _DAY_S):
            end_s = start_s + draw.uniform(10, 300)
            faults |= dict.fromkeys(self._during(start_s, end_s), _OWN_OUTAGE)
        return faults

    def _plant(self, fault: Planted) -> None:
        if fault.kind == "silence":
            self._down.append((fault.start_s, fault.end_s))
            self.hit_by.add(fault)
            return
        delay_s = self._draw.uniform(0, 1)
        for index in self._during(fault.start_s + delay_s, fault.end_s + delay_s):
            service = self._service(index)
            if service != _STANDBY and (fault.services is None or service in fault.services):
                self._faults.setdefault(index, _PLANTED)
                self.hit_by.add(fault)

    def _times(self, mean_gap_s: float) -> Iterator[float]:
        time_s = 0.0
        while (time_s := time_s + self._draw.expovariate(1 / mean_gap_s)) < self._end_s:
            yield time_s

    def _service(self, index: int) -> int:
        return self._services[bisect_right(self._changes, index) - 1]

    def _during(self, start_s: float, end_s: float) -> range:
        return range(self._index(start_s), self._index(end_s) + 1)

    def _index(self, time_s: float) -> int:
        """Of the interval that holds this time."""
        return max(ceil((time_s - self._phase_s) / INTERVAL_S), 0)

    def _time_s(self, index: int) -> float:
        return self._phase_s + index * INTERVAL_S
