"""The time at which each message is stored.

A backlog comes oldest first, so the report that shows a clock to have been wrong comes after those
that it corrects, and a stored point cannot be moved. Late reports are therefore held back while
more of them keep coming. `clocks.py` judges them. Nothing here reads a clock or does I/O.
"""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from probe.fleet.clocks import BootClock, Reading, is_plausible
from probe.fleet.receiver import Moment
from probe.fleet.recent import Recent
from probe.fleet.records import Event, Report

SMALL_WINDOW_MESSAGES = 20
"""How many unacknowledged messages Mosquitto sends over MQTT 3.1.1."""
_QUIET_S = 1.5
"""A backlog has ended when it pauses for so long."""
_MAX_INTERVAL_S = 60
_MAX_HOLD_S = 300
_EVENT_REACH_S = 600
"""An event has no uptime. It moves with the nearest report, if their times are so close."""
_IDLE_SHARE, _IDLE_BURST_S = 0.1, 15
"""How much of the time holding may keep a broker waiting, and how long at a stretch."""
_RECEIVERS = 100_000
_REMEMBERED_MESSAGES = 50_000
_MS = 0.001

_Item = TypeVar("_Item")
_Move = tuple[float, float]
"""A report's own time, and the true one."""


@dataclass(frozen=True, slots=True)
class Stamp:
    """What a message says about when it was made."""

    device: str
    boot: str | None
    """None for an event."""
    seq: int
    time: float
    duration_s: float
    reading: Reading | None
    arrival: Moment

    @property
    def identity(self) -> int:
        return hash((self.device, self.boot, self.seq, self.time))


def stamp(message: Report | Event, now: Moment) -> Stamp:
    if isinstance(message, Event):
        return Stamp(message.device, None, message.seq, message.time, 0.0, None, now)
    uptime_s, waiting = (message.numbers.get(name, 0.0) for name in ("uptime_s", "spool_messages"))
    reading = Reading(message.time, uptime_s, now.unix_s, waiting > 0) if uptime_s > 0 else None
    boot, seq = message.boot, message.seq
    return Stamp(message.device, boot, seq, message.time, message.duration_s, reading, now)


@dataclass(slots=True)
class _Receiver:
    boot: str | None = None
    clock: BootClock = field(default_factory=BootClock)
    last_move: _Move | None = None
    last_fallback: float = 0.0


@dataclass(slots=True)
class _Hold(Generic[_Item]):
    receiver: _Receiver
    messages: list[tuple[_Item, Stamp]] = field(default_factory=list)
    until_s: float = 0.0


class Dating(Generic[_Item]):
    """Each item that is taken comes back once with its time, from this call or a later one.

    A held message delays the acknowledgement of all after it. `window` is how many may wait so.
    """

    def __init__(self, window: int) -> None:
        self._window = window
        self._receivers: Recent[str, _Receiver] = Recent(_RECEIVERS)
        self._holds: dict[str, _Hold[_Item]] = {}
        self._times: Recent[int, float] = Recent(_REMEMBERED_MESSAGES)
        """Those given to doubtful messages, so that a duplicate gets the same."""
        self._idle_since_s = 0.0
        self._idle_repaid_at_s = 0.0

    @property
    def is_holding(self) -> bool:
        return bool(self._holds)

    def take(self, item: _Item, message: Stamp) -> list[tuple[_Item, float]]:
        device, reading = message.device, message.reading
        self._idle_since_s = now_s = message.arrival.monotonic_s
        if (time := self._times.get(message.identity)) is not None:
            return [(item, time)]
        dated = []
        receiver = self._receivers.get(device) or self._receivers.put(device, _Receiver())
        if message.boot not in (None, receiver.boot):
            dated = self._release(device)
            receiver.boot, receiver.clock = message.boot, BootClock(receiver.clock)
        if reading:
            receiver.clock.observe(reading)
        if reading and reading.is_fresh and device not in self._holds:
            # Nearly every report. It would get the same time below, at more cost.
            receiver.last_move = message.time, message.time
            return [*dated, (item, message.time)]
        hold = self._holds.setdefault(device, _Hold(receiver))
        hold.messages.append((item, message))
        if reading is None:
            return dated + (self._release(device) if len(hold.messages) == 1 else [])
        if receiver.clock.can_judge(reading):
            return dated + self._release(device)
        # A time that is most likely wrong is worth the wait for the next interval's report.
        patience_s = _QUIET_S + reading.is_far_off * min(message.duration_s, _MAX_INTERVAL_S)
        began_s = hold.messages[0][1].arrival.monotonic_s
        hold.until_s = min(now_s + patience_s, began_s + _MAX_HOLD_S)
        return dated

    def due(self, now_s: float, unacknowledged: int) -> list[tuple[_Item, float]]:
        """What can wait no longer."""
        overspent = self._idle_repaid_at_s - now_s > _IDLE_BURST_S / _IDLE_SHARE
        if overspent or unacknowledged >= self._window:
            return self.flush()
        # A broker does not tell its own window, so a silence may be its wait for acknowledgements.
        idle_s = now_s - self._idle_since_s
        stalled = idle_s >= _QUIET_S and unacknowledged >= SMALL_WINDOW_MESSAGES
        devices = [name for name, hold in self._holds.items() if stalled or hold.until_s <= now_s]
        if devices:
            cost_s = min(idle_s, _IDLE_BURST_S / 2) / _IDLE_SHARE
            self._idle_repaid_at_s = max(self._idle_repaid_at_s, now_s) + cost_s
            self._idle_since_s = now_s
        return [each for device in devices for each in self._release(device)]

    def flush(self) -> list[tuple[_Item, float]]:
        return [each for device in list(self._holds) for each in self._release(device)]

    def forget_held(self) -> None:
        self._holds.clear()

    def _release(self, device: str) -> list[tuple[_Item, float]]:
        if (hold := self._holds.pop(device, None)) is None:
            return []
        receiver = hold.receiver
        readings = [message.reading for _, message in hold.messages if message.reading]
        times = receiver.clock.true_times(readings)
        moves = [(reading.time, times[reading]) for reading in readings]
        known = sorted([*moves, receiver.last_move] if receiver.last_move else moves)
        if moves:
            receiver.last_move = moves[-1]
        dated = []
        for item, message in hold.messages:
            time = times[message.reading] if message.reading else _moved_along(message.time, known)
            dated.append((item, self._final_time(message, time, receiver)))
        return dated

    def _final_time(self, message: Stamp, time: float, receiver: _Receiver) -> float:
        if (given := self._times.get(message.identity)) is not None:
            return given
        arrival = message.arrival.unix_s
        if not is_plausible(time, arrival):
            time = receiver.last_fallback = max(arrival, receiver.last_fallback + 2 * _MS)
        if time != message.time or (message.reading and not message.reading.is_fresh):
            self._times.put(message.identity, time)
        return time


def _moved_along(time: float, moves: Sequence[_Move]) -> float:
    """`moves` is sorted."""
    place = bisect_left(moves, (time,))
    neighbours = moves[max(place - 1, 0) : place + 1]
    own, true = min(neighbours, key=lambda move: abs(move[0] - time), default=(time, time))
    return time + (true - own) if abs(own - time) <= _EVENT_REACH_S else time
