"""From messages to incidents: the door of the core, and who is there at all."""

from math import inf

from probe.fleet.incidents.attribution import Attribution
from probe.fleet.incidents.audience import Audience
from probe.fleet.incidents.history import DELIVERY_S, HORIZON_S, History
from probe.fleet.incidents.judge import Judge
from probe.fleet.incidents.lag import Lag
from probe.fleet.incidents.ledger import CLOSE_AFTER_S, Ledger
from probe.fleet.incidents.records import Incident, LastWill
from probe.fleet.incidents.silences import Silences
from probe.fleet.receiver import Moment
from probe.fleet.records import Message, Rejection, Removal, Report, Status

MAX_RECEIVERS = 100_000
_SWEEP_S, _TIDY_S = 5.0, 300.0
_STALL_S = 20.0
"""A longer time between two calls of `advance` counts as an absence from the broker."""
_RETAINED_S = 5.0
"""After an absence, the wills that come so soon are from during it."""
_RETURN_S = 120.0
"""How long receivers get to find the broker again, after the subscriber has lost it too."""
_FORGET_S = 86_400.0


class Grouper:
    def __init__(self, max_receivers: int = MAX_RECEIVERS) -> None:
        self._max_receivers = max_receivers
        self._audience = Audience()
        self._ledger = Ledger()
        self._attribution = Attribution(self._ledger)
        self._judge = Judge(self._audience, self._attribution)
        self._silences = Silences(self._audience, self._ledger)
        self._lag = Lag()
        self._advanced: Moment | None = None
        """The last time at which it was connected."""
        self._swept_s = self._tidied_s = self._absent_s = -inf
        self._outcomes = dict.fromkeys(
            ("accepted", "duplicate", "over_limit", *map(str, Rejection)), 0
        )

    @property
    def receivers(self) -> int:
        return len(self._audience.receivers)

    @property
    def outcomes(self) -> dict[str, int]:
        """How many messages met each fate. A fault that is `too_late` was also `accepted`."""
        return self._outcomes | {"too_late": self._judge.too_late}

    def take(self, message: Message | LastWill | Rejection, now: Moment) -> None:
        outcome = "accepted"
        match message:
            case Report():
                outcome = self._take_report(message, now)
            case Status(online=True):
                outcome = self._take_online_status(message, now.monotonic_s)
            case Status() | LastWill() | Removal():
                self._take_parting(message, now.monotonic_s)
            case Rejection():
                outcome = message.value
        self._outcomes[outcome] += 1

    def advance(self, now: Moment, *, connected: bool = True) -> list[Incident]:
        """The incidents that have opened or closed since the last call, in that order."""
        now_s = now.monotonic_s
        tick_s = now_s - (self._advanced or now).monotonic_s
        if self._advanced and (not connected or tick_s > _STALL_S):
            self._absent_s = now_s
            self._silences.forget_unexplained()
        if connected:
            self._advanced = now
            lag_s = self._lag.take(tick_s)
            self._judge.advance(now, lag_s)
            if now_s - self._absent_s >= CLOSE_AFTER_S + DELIVERY_S:
                self._attribution.close_finished(now, lag_s, self._judge.waiting)
            if now_s - self._swept_s >= _SWEEP_S and now_s - self._absent_s >= _RETURN_S:
                self._find_the_silent(now_s, lag_s)
            self._silences.advance(now)
            if now_s - self._tidied_s >= _TIDY_S:
                self._forget_the_old(now_s)
        return self._ledger.take_news()

    def open_incidents(self) -> list[Incident]:
        """With their counts as of now, oldest first."""
        return [entry.view(self._advanced) for entry in self._ledger.open] if self._advanced else []

    def _receiver(self, device: str) -> History | None:
        receivers = self._audience.receivers
        if device not in receivers and len(receivers) < self._max_receivers:
            receivers[device] = History(device)
        return receivers.get(device)

    def _take_report(self, report: Report, now: Moment) -> str:
        receiver = self._receiver(report.device)
        if receiver is None or self._judge.is_full:
            return "over_limit"
        span = receiver.take_report(report, now)
        if span is None:
            return "duplicate"
        self._audience.seat(receiver, report.labels or None)
        self._audience.count_watching(receiver, report.duration_s if receiver.latest else 0.0)
        if receiver.is_online:
            self._silences.came_back(receiver)
        self._lag.note_report(now.monotonic_s - span.end_s)
        if span.symptom:
            self._judge.take(span, now)
        return "accepted"

    def _take_online_status(self, status: Status, now_s: float) -> str:
        if (receiver := self._receiver(status.device)) is None:
            return "over_limit"
        receiver.take_online_status(status, now_s)
        self._audience.seat(receiver, status.labels)
        self._audience.note_status(receiver, now_s)
        self._silences.came_back(receiver)
        return "accepted"

    def _take_parting(self, message: Status | LastWill | Removal, now_s: float) -> None:
        if (receiver := self._audience.receivers.get(message.device)) is None:
            return
        if not isinstance(message, LastWill):
            self._silences.came_back(receiver)
        elif now_s - self._absent_s < _RETAINED_S:
            return  # It may have lost the broker when we did. If it stays away, it is found silent.
        elif receiver.is_online:
            self._silences.fell_silent(receiver, now_s)
        receiver.go_offline()
        if isinstance(message, Removal):
            self._audience.unseat(receiver)
            del self._audience.receivers[message.device]

    def _find_the_silent(self, now_s: float, lag_s: float) -> None:
        self._swept_s = now_s
        for receiver in self._audience.receivers.values():
            if now_s - lag_s > receiver.silent_at_s and receiver.is_online:
                # A retained status alone does not show that it was alive in our time.
                if receiver.has_reported:
                    self._silences.fell_silent(receiver, now_s)
                receiver.go_offline()

    def _forget_the_old(self, now_s: float) -> None:
        self._tidied_s = now_s
        self._audience.age(_TIDY_S)
        self._attribution.forget_old(now_s)
        receivers = self._audience.receivers
        keep_s = _FORGET_S if len(receivers) < self._max_receivers else HORIZON_S
        for receiver in list(receivers.values()):
            if not receiver.is_online and now_s > receiver.silent_at_s + _TIDY_S:
                self._audience.unseat(receiver)
                if now_s - receiver.heard_s > keep_s:
                    del receivers[receiver.device]
