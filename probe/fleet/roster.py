"""Every receiver's present state, in bounded memory. One thread may write while others read."""

import threading
import time
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass

from probe.fleet.labels import DroppedLabels, LabelNames
from probe.fleet.receiver import Moment, Presence, Receiver, ReceiverView
from probe.fleet.records import Event, Message, Rejection, Removal, Report, Status

_MAX_SERVICES_PER_RECEIVER = 256


@dataclass(frozen=True, slots=True)
class RosterLimits:
    silent_after_s: float | None = None
    """None follows each receiver's own interval."""
    forget_after_s: float = 86_400.0
    max_services: int = 100_000


def system_clock() -> Moment:
    return Moment(time.monotonic(), time.time())


class Roster:
    def __init__(self, limits: RosterLimits, clock: Callable[[], Moment] = system_clock) -> None:
        self._limits = limits
        self._clock = clock
        self._lock = threading.Lock()
        self._receivers: OrderedDict[str, Receiver] = OrderedDict()
        """The longest unheard comes first."""
        self._size = 0
        self._label_names = LabelNames()
        self.dropped_labels = DroppedLabels()
        self.outcomes = dict.fromkeys(("accepted", "late", "over_limit", *map(str, Rejection)), 0)
        """How many messages met each fate."""

    def take(self, message: Message | Rejection) -> None:
        with self._lock:
            now = self._clock()
            while self._receivers and self._is_forgotten(self._longest_unheard(), now):
                self._drop(next(iter(self._receivers)))
            self.outcomes[self._apply(message, now)] += 1

    def view(self) -> list[ReceiverView]:
        with self._lock:
            now = self._clock()
            known = self._receivers.values()
            return [each.view(now) for each in known if not self._is_forgotten(each, now)]

    def _apply(self, message: Message | Rejection, now: Moment) -> str:
        match message:
            case Report() | Status():
                return self._update(message, now)
            case Rejection():
                return message.value
            case Removal():
                self._drop(message.device)
            case Event():
                if receiver := self._receivers.get(message.device):
                    receiver.take_event(message, now)
        return "accepted"

    def _update(self, message: Report | Status, now: Moment) -> str:
        device = message.device
        if device not in self._receivers:
            if not self._make_room(device, now):
                return "over_limit"
            self._receivers[device] = Receiver(device, self._limits.silent_after_s, now)
            self._size += 1
        receiver = self._receivers[device]
        size_before = receiver.size
        if isinstance(message, Status):
            receiver.take_status(message, now)
        elif not receiver.is_news(message, now):
            return "late"
        elif receiver.grows_with(message) and not (
            size_before < _MAX_SERVICES_PER_RECEIVER and self._make_room(device, now)
        ):
            return "over_limit"
        else:
            receiver.take_report(message, now)
        if isinstance(message, Report) or message.online:
            self._relabel(receiver, message)
        self._size += receiver.size - size_before
        self._receivers.move_to_end(device)
        return "accepted"

    def _relabel(self, receiver: Receiver, message: Report | Status) -> None:
        if message.labels != receiver.labels:
            self._label_names.release(receiver.labels)
            receiver.labels = self._label_names.admit(message.labels)
        if dropped := message.dropped_labels + len(message.labels) - len(receiver.labels):
            self.dropped_labels.add(message.device, dropped)

    def _make_room(self, needy_device: str, now: Moment) -> bool:
        """Receivers that have fallen silent give way; those that report never do."""
        while self._size >= self._limits.max_services:
            oldest = self._longest_unheard().view(now)
            if oldest.presence is Presence.ONLINE or oldest.device == needy_device:
                return False
            self._drop(oldest.device)
        return True

    def _longest_unheard(self) -> Receiver:
        return next(iter(self._receivers.values()))

    def _is_forgotten(self, receiver: Receiver, now: Moment) -> bool:
        return now.monotonic_s - receiver.heard_at > self._limits.forget_after_s

    def _drop(self, device: str) -> None:
        if receiver := self._receivers.pop(device, None):
            self._size -= receiver.size
            self._label_names.release(receiver.labels)
