"""Decides what to send next, and what each answer means for the spool. It has no socket.

Messages leave the spool only from the front of their topic. When one is refused, those in flight
behind it stay too, whatever their answers, and go again after it. A topic that is in any doubt
sends one message at a time, with nothing else in flight: then none can overtake a refused one,
and it is clear which one the broker hung up on. A topic that has to wait holds up no other.
"""

import logging
import math
from collections import deque
from dataclasses import dataclass, field

from probe.runtime.backoff import Backoff
from probe.runtime.fault_log import FaultLog
from probe.telemetry.diagnosis import Experiment, Unsendable, diagnose
from probe.telemetry.drop_log import DropLog
from probe.telemetry.limits import Limits
from probe.telemetry.refusals import Blame, Refusal
from probe.telemetry.spool import Spool
from probe.telemetry.spool_file import Message

_log = logging.getLogger(__name__)
_FIRST_RETRY_S = 1.0
_SINGLY_AFTER_A_REFUSAL = 30
_FOUND_LIMIT_LASTS_S = 3600.0
_REMEDIES = {Blame.ACCESS: "check its access rules", Blame.QUOTA: "check its quotas"}


@dataclass(slots=True)
class _Suspicion:
    """A message that failed for no stated reason, and what to send next to find out why."""

    message: Message
    experiment: Experiment
    step: Message


@dataclass(slots=True)
class _Topic:
    name: str
    backoff: Backoff
    faults: FaultLog = field(default_factory=lambda: FaultLog(_log))
    problem: str | None = None
    has_dropped: bool = False
    """`problem` tells of a message that is gone, so no retry will confirm or clear it."""
    paused_until_s: float = -math.inf
    singly: int = 1
    """How many more must be accepted one at a time."""
    hang_ups: int = 0
    """How often the broker has ended the connection on its oldest message."""
    last_accepted: Message | None = None
    suspicion: _Suspicion | None = None


@dataclass(slots=True)
class _Sent:
    message: Message
    topic: _Topic
    """The one on whose behalf it went. A step of an experiment may go to another."""
    alone: bool
    is_control: bool = False
    """It went only to be compared with a suspect."""
    void: bool = False
    """One before it was refused."""


class Flow:
    """It outlasts the connections. `topics` has the name of the status, report and event topic."""

    def __init__(
        self, spool: Spool, status: Message, topics: dict[str, str], retry_max_s: float
    ) -> None:
        self._spool = spool
        self._status = status
        self._topics = {
            kind: _Topic(name, Backoff(_FIRST_RETRY_S, retry_max_s))
            for kind, name in topics.items()
        }
        self._drops = DropLog(_log)
        self._limits = Limits()
        self._in_flight: deque[_Sent] = deque()
        self._announced = False
        self._has_more = False
        self._accepted_bytes = 0
        self._failing_bytes = 0
        self._failing_until_s = -math.inf
        """Until then, payloads of `_failing_bytes` or more are taken to be over a hidden limit."""

    @property
    def in_flight(self) -> int:
        return len(self._in_flight)

    @property
    def problem(self) -> str | None:
        """What keeps messages from the broker at present."""
        return next(filter(None, (topic.problem for topic in self._topics.values())), None)

    @property
    def last_report(self) -> Message | None:
        """The last that the broker has accepted."""
        return self._topics["report"].last_accepted

    def connected(self, limits: Limits) -> None:
        self._limits = limits
        self._announced = False
        for topic in self._topics.values():
            if topic.has_dropped:
                topic.problem = None

    def announce_again(self) -> None:
        self._announced = False

    def take(self, now_s: float, *, status_only: bool = False) -> Message | None:
        """The message to send now, which then counts as in flight."""
        self._has_more = False
        flying = self._in_flight
        if len(flying) >= self._limits.in_flight or (flying and flying[0].alone):
            return None
        if (message := self._oldest(now_s, status_only)) is None:
            return None
        topic = self._topics[message.kind]
        too_large = self._size_problem(message, now_s)
        if flying and (topic.singly or too_large):
            return None
        if too_large:
            self._drop(message, too_large, now_s)
            self._has_more = True
            return None
        if topic.suspicion and topic.suspicion.message != message:
            topic.suspicion = None  # A full spool has shed it.
        step = topic.suspicion.step if topic.suspicion else message
        flying.append(_Sent(step, topic, alone=topic.singly > 0, is_control=step != message))
        return step

    def wait_s(self, now_s: float) -> float:
        """How long `take` will have nothing, unless an answer or a new message comes."""
        if self._has_more:
            return 0.0
        ends_s = (topic.paused_until_s for topic in self._topics.values())
        return min((end_s - now_s for end_s in ends_s if end_s > now_s), default=math.inf)

    def answered(self, refusal: Refusal | None, now_s: float) -> None:
        """For the message that has been in flight longest."""
        sent = self._in_flight.popleft()
        if sent.void:
            return
        if refusal:
            self._refused(sent, refusal, now_s)
            return
        self._accepted_bytes = max(self._accepted_bytes, len(sent.message.payload))
        if sent.is_control:
            self._resume_experiment(sent.topic, True, now_s)
        else:
            self._accepted(sent)

    def disconnected(self, refusal: Refusal | None, now_s: float) -> bool:
        """`refusal` is None unless the broker hung up. True if a message may have made it do so."""
        lost, self._in_flight = self._in_flight, deque()
        for topic in self._topics.values():
            topic.singly = max(topic.singly, 1, sum(sent.topic is topic for sent in lost))
        if not refusal or len(lost) != 1 or refusal.blame in (Blame.BROKER, Blame.SHARED_ID):
            self._failing_until_s = -math.inf  # The broker may come back with other settings.
            return False
        (sent,) = lost
        sent.topic.hang_ups += 1
        if refusal.blame is Blame.SIZE:
            self._note_failing_size(len(sent.message.payload), now_s)
        if not sent.void:
            self._refused(sent, refusal, now_s)
        return True

    def close(self) -> None:
        self._drops.flush()

    def _oldest(self, now_s: float, status_only: bool) -> Message | None:
        ready = [kind for kind, topic in self._topics.items() if topic.paused_until_s <= now_s]
        sent = [each.message for each in self._in_flight]
        # A topic that the broker keeps hanging up on comes last, as it may cost the connection.
        for is_risky in (False, True):
            kinds = [kind for kind in ready if (self._topics[kind].hang_ups > 1) == is_risky]
            if "status" in kinds and not self._announced and self._status not in sent:
                return self._status
            if not status_only and (message := self._spool.oldest(kinds, but=sent)):
                return message
        return None

    def _accepted(self, sent: _Sent) -> None:
        topic = sent.topic
        self._settle(sent.message)
        topic.last_accepted = sent.message
        topic.singly = max(topic.singly - 1, 0)
        topic.problem = None
        topic.faults.recovered(f"the broker accepts {topic.name} again")

    def _refused(self, sent: _Sent, refusal: Refusal, now_s: float) -> None:
        topic, blame = sent.topic, refusal.blame
        if blame in (Blame.SIZE, Blame.CONTENT) and not sent.is_control:
            remedy = "; raise its limit on the size of a message" if blame is Blame.SIZE else ""
            self._drop(sent.message, f"it says {refusal.reason}{remedy}", now_s)
            return
        for later in self._in_flight:
            later.void |= later.topic is topic
        topic.singly = max(topic.singly, _SINGLY_AFTER_A_REFUSAL if refusal.reason else 1)
        topic.paused_until_s = now_s + topic.backoff.next_delay_s()
        # One hang-up is most often the line's doing, and is logged as that.
        if not sent.is_control and (refusal.reason or topic.suspicion):
            remedy = _REMEDIES.get(blame, "check its access rules and its limit on size")
            topic.problem = f"the broker refuses {topic.name}: {refusal}; {remedy}"
            topic.has_dropped = False
            topic.faults.failed(topic.problem)
        if blame in (Blame.ACCESS, Blame.QUOTA, Blame.BROKER):
            topic.suspicion = None
        elif topic.suspicion:
            self._resume_experiment(topic, False, now_s)
        elif sent.message != self._status:
            self._suspect(sent.message, topic)

    def _suspect(self, message: Message, topic: _Topic) -> None:
        def sibling() -> Message | None:
            return topic.last_accepted or self._spool.oldest([message.kind], but=[message])

        experiment = diagnose(message, self._status, self._accepted_bytes, sibling)
        topic.suspicion = _Suspicion(message, experiment, next(experiment))

    def _resume_experiment(self, topic: _Topic, accepted: bool, now_s: float) -> None:
        if (suspicion := topic.suspicion) is None:
            return
        try:
            suspicion.step = suspicion.experiment.send(accepted)
        except StopIteration as end:
            finding: Unsendable = end.value
            topic.paused_until_s = now_s
            if finding.from_bytes:
                self._note_failing_size(finding.from_bytes, now_s)
            cause = self._size_problem(suspicion.message, now_s) or "it takes all but this one"
            self._drop(suspicion.message, cause, now_s)

    def _note_failing_size(self, size: int, now_s: float) -> None:
        self._failing_bytes, self._failing_until_s = size, now_s + _FOUND_LIMIT_LASTS_S
        if self._accepted_bytes >= size:
            self._accepted_bytes = 0

    def _size_problem(self, message: Message, now_s: float) -> str | None:
        size = len(message.payload)
        if not self._limits.fits(self._topics[message.kind].name, size):
            limit = f"its maximum packet size is {self._limits.packet_bytes} bytes"
        elif now_s < self._failing_until_s and size >= self._failing_bytes:
            limit = f"its size limit is under {self._failing_bytes} bytes"
        else:
            return None
        return f"it is too large, as {limit}; raise that limit"

    def _drop(self, message: Message, cause: str, now_s: float) -> None:
        topic = self._topics[message.kind]
        topic.problem = f"the broker can never take a message on {topic.name}: {cause}"
        topic.has_dropped = True
        self._drops.add(topic.problem, now_s)
        self._settle(message, dropped=True)

    def _settle(self, message: Message, *, dropped: bool = False) -> None:
        topic = self._topics[message.kind]
        topic.suspicion, topic.hang_ups = None, 0
        topic.backoff.reset()
        if message == self._status:
            self._announced = True
        else:
            self._spool.remove(message, dropped=dropped)
