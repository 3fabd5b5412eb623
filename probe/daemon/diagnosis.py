"""Names the cause of a lost signal, for the log and the report."""

import logging

from probe.sources.inbox import Inbox
from probe.sources.records import Cause
from probe.transport.records import Delivered

_log = logging.getLogger(__name__)


class Diagnosis:
    """The source knows why it has no bytes, and the analysis why those that came were of no use.

    Bytes that came over `memory_s` ago no longer explain a silence.
    """

    def __init__(self, inbox: Inbox, memory_s: float) -> None:
        self._inbox = inbox
        self._memory_s = memory_s
        self._unusable: tuple[Cause, float] | None = None
        """What was wrong with the last bytes, and when they came."""
        self._standing: Cause | None = None
        self._of_period: Cause | None = None

    def note_input(self, delivered: Delivered, now_s: float) -> None:
        if not delivered.usable_packets:
            cause = Cause.EMPTY_PACKETS if delivered.packets else Cause.NOT_A_TRANSPORT_STREAM
            self._unusable = cause, now_s
            return
        if self._standing:
            _log.info("the input has a signal")
        self._unusable = self._standing = None

    def note_no_signal(self, now_s: float, *, bytes_follow: bool = False) -> None:
        """With `bytes_follow`, those have cleared the source's cause, so the standing one holds."""
        standing = self._standing if bytes_follow else None
        cause = self._of_period = standing or self._cause_at(now_s)
        if cause != self._standing:
            self._standing = cause
            _log.warning("the input has no signal: %s", cause.explanation)

    def take_cause(self, now_s: float) -> Cause:
        """Of the last time without a signal since the last call, or else of this moment."""
        cause, self._of_period = self._of_period, None
        return cause or self._cause_at(now_s)

    def _cause_at(self, now_s: float) -> Cause:
        if cause := self._inbox.cause:
            return cause
        if self._unusable and now_s - self._unusable[1] <= self._memory_s:
            return self._unusable[0]
        return Cause.NO_DATA
