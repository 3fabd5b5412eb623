"""Finds out by experiment why a message fails, when the broker gives no reason.

Under MQTT 3.1.1 a size limit, an access rule and a bad line all look alike: the connection ends.
Giving a message up cannot be undone, so it takes proof: the broker accepts a run of harmless
messages, and then fails on one that differs from them in a single way.

| Harmless                                  | Then fails         | Proves                         |
| ----------------------------------------- | ------------------ | ------------------------------ |
| The status                                | The status, padded | Nothing of that size can pass  |
| A copy of another message of that topic   | The message        | That message can never pass    |

An experiment is a generator. It yields what to send next, and is told whether that was accepted.
"""

import itertools
from collections.abc import Callable, Generator
from dataclasses import dataclass, replace

from probe.telemetry.spool_file import Message

_RUN = 8
"""A line that fails at random seldom passes so many in a row, and then fails on cue."""
_SIZE_SHARES = (0.5, 0.75, 0.9, 1.0)
_FAILURES_PER_SIZE_SEARCH = 4
_FAILURES_BEFORE_COMPARING = 6


@dataclass(frozen=True, slots=True)
class Unsendable:
    from_bytes: int | None = None
    """Payloads of this size fail, and larger ones. None if the size is not the cause."""


Experiment = Generator[Message, bool, Unsendable]


def diagnose(
    message: Message,
    status: Message,
    accepted_bytes: int,
    sibling: Callable[[], Message | None],
) -> Experiment:
    """For a message that has failed once. Discard the experiment when it is accepted after all.

    `accepted_bytes` is the largest payload that has passed, and `sibling` gives another message
    of the same topic, if there is one.
    """
    for failures in itertools.count(1):
        if failures == 1 or failures % _FAILURES_PER_SIZE_SEARCH == 0:
            # The later searches doubt what has passed, since the limit may have been lowered.
            known_bytes = max(len(status.payload), accepted_bytes if failures == 1 else 0)
            if size := (yield from _failing_size(status, known_bytes, len(message.payload))):
                return Unsendable(size)
        other = sibling() if failures >= _FAILURES_BEFORE_COMPARING else None
        others_pass = other is not None and (yield from _passes_steadily(other))
        if not (yield message) and others_pass:
            return Unsendable()
    raise AssertionError("the count has no end")


def _failing_size(
    status: Message, known_bytes: int, suspect_bytes: int
) -> Generator[Message, bool, int | None]:
    """Smaller sizes come first, so that one finding covers reports of slightly different sizes."""
    for size in (round(share * suspect_bytes) for share in _SIZE_SHARES):
        padded = replace(status, payload=status.payload.ljust(size))  # JSON may end in spaces.
        if size > known_bytes and not (yield padded):
            proven = (yield from _passes_steadily(status)) and not (yield padded)
            return size if proven else None
    return None


def _passes_steadily(message: Message) -> Generator[Message, bool, bool]:
    for _ in range(_RUN):
        if not (yield message):
            return False
    return True
