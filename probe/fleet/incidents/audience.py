"""The fleet: who watches what, with which labels, and how often each has faults of its own."""

from collections import deque
from collections.abc import Collection, Iterator, Mapping
from functools import lru_cache
from typing import Final, Literal

from probe.fleet.incidents.history import TOLERANCE_S, History, Span
from probe.fleet.incidents.records import Label, ServiceId

ANY: Final = "any"
Circle = tuple[ServiceId | Literal["any"], Label | None]
"""The receivers that watch a service, or any, and have a label, or need none."""

_WINDOW_S = 10.0
"""Faults closer than this count as coinciding, in the estimate of how often that is by chance."""
_USUAL_CHANCE, _LEAST_CHANCE, _MOST_CHANCE = 0.002, 0.001, 0.9
_FLEET_PRIOR_S, _OWN_PRIOR_S = 20_000.0, 300.0
"""How much watching it takes before a record counts as much as what was assumed without it."""
_FEW_VIEWERS, _RARE_FAULTS = 3, 24
_HALF_LIFE_S = 3600.0
_Seat = tuple[tuple[ServiceId, ...], tuple[Label, ...]]


class Audience:
    def __init__(self) -> None:
        self.receivers: dict[str, History] = {}
        self._circles: dict[Circle, dict[History, None]] = {}
        self._seats: dict[History, _Seat] = {}
        self._watched_s = self._fault_s = 0.0
        self._first_awaited: History | None = None
        self._rare_faults: dict[Label, deque[Span]] = {}

    def circle(self, circle: Circle) -> Collection[History]:
        """Its members now."""
        return self._circles.get(circle, ())

    def seat(self, receiver: History, labels: Mapping[str, str] | None = None) -> None:
        """To be called whenever its services or labels may have changed."""
        if labels is not None:
            receiver.labels = _shared(tuple(labels.items()))
        seat = tuple(receiver.latest), receiver.labels
        former = self._seats.get(receiver, ((), ()))
        if seat == former:
            return
        for circle in _circles_of(former):
            members = self._circles[circle]
            del members[receiver]
            if not members:
                del self._circles[circle]
        for circle in _circles_of(seat):
            self._circles.setdefault(circle, {})[receiver] = None
        self._seats[receiver] = seat

    def unseat(self, receiver: History) -> None:
        """One that has gone. Until then it is still asked about the time before."""
        if receiver in self._seats:
            self.seat(receiver)
            del self._seats[receiver]

    def note_status(self, receiver: History, now_s: float) -> None:
        if receiver.is_holding(now_s) and not receiver.has_reported:
            self._first_awaited = receiver

    def awaits_first_reports(self, now_s: float) -> bool:
        """Whether one that is in no circle yet has reports that wait to be measured."""
        return bool(self._first_awaited and self._first_awaited.is_holding(now_s))

    def note_fault(self, fault: Span) -> None:
        for label in fault.receiver.labels:
            if len(self.circle((fault.service_id, label))) <= _FEW_VIEWERS:
                self._rare_faults.setdefault(label, deque(maxlen=_RARE_FAULTS)).append(fault)

    def rare_faults(self, label: Label) -> Collection[Span]:
        """The latest on services that few with this label watch."""
        return self._rare_faults.get(label, ())

    def count_watching(self, receiver: History, duration_s: float) -> None:
        duration_s /= max(len(receiver.latest), 1)
        receiver.watched_s += duration_s
        self._watched_s += duration_s

    def count_own_fault(self, fault: Span) -> None:
        receiver = fault.receiver
        reach_s = max(fault.own_end - fault.own_start, _WINDOW_S) + 2 * TOLERANCE_S
        added_s = min(reach_s, max(fault.end_s - receiver.last_own_fault_s, 0.0))
        receiver.last_own_fault_s = max(receiver.last_own_fault_s, fault.end_s)
        receiver.fault_s += added_s
        self._fault_s += added_s

    def age(self, passed_s: float) -> None:
        """Lets old faults count for less."""
        self._rare_faults = {
            k: v for k, v in self._rare_faults.items() if (ANY, k) in self._circles
        }
        kept = 0.5 ** (passed_s / _HALF_LIFE_S)
        self._watched_s *= kept
        self._fault_s *= kept
        for receiver in self.receivers.values():
            receiver.watched_s *= kept
            receiver.fault_s *= kept

    def chance(self, receiver: History) -> float:
        """That it has a fault of its own at a given instant."""
        fleet = (self._fault_s + _USUAL_CHANCE * _FLEET_PRIOR_S) / (
            self._watched_s + _FLEET_PRIOR_S
        )
        own = (receiver.fault_s + fleet * _OWN_PRIOR_S) / (receiver.watched_s + _OWN_PRIOR_S)
        # An hour without a fault does not prove a home much better than the rest.
        return min(max(own, fleet / 3, _LEAST_CHANCE), _MOST_CHANCE)


def circles_round(services: tuple[ServiceId, ...], labels: tuple[Label, ...]) -> Iterator[Circle]:
    """Those that a wider fault might hit together with such a receiver."""
    for service_id in services:
        yield service_id, None
    for label in labels if services else ():
        yield ANY, label
        for service_id in services:
            yield service_id, label


def _circles_of(seat: _Seat) -> list[Circle]:
    return [(ANY, None), *circles_round(*seat)] if seat[0] else []


@lru_cache(maxsize=4096)
def _shared(labels: tuple[Label, ...]) -> tuple[Label, ...]:
    return labels
