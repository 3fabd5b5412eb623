"""A limit on the series that one service of one receiver can start in the database.

Each new tag value or field name is a new series. A broadcaster may put the programme's title in a
service's name, and a faulty receiver may send anything, so each gets only so many different words.
"""

import logging
from collections.abc import Collection
from dataclasses import replace
from functools import lru_cache

from probe.fleet.recent import Recent
from probe.fleet.records import Event, Report
from probe.fleet.sparse_log import SparseLog

MAX_VALUES_PER_TAG = 32
MAX_FIELD_NAMES = 256
_OTHER = "other"
_SERVICES = 100_000
_FIELDS = "field"

_log = logging.getLogger(__name__)


class Vocabulary:
    def __init__(self) -> None:
        self._words: Recent[tuple[str, int | None], dict[str, frozenset[str]]] = Recent(_SERVICES)
        self._excess = SparseLog(_log)

    def limited(self, message: Report | Event) -> Report | Event:
        """With `other` for a tag value beyond the limit, and without a field beyond it."""
        service = message.device, message.service_id
        words = self._words.get(service) or self._words.put(service, {})

        def admits(kind: str, offered: Collection[str], limit: int) -> bool:
            known = words.get(kind, frozenset())
            if known.issuperset(offered):
                return True
            words[kind] = _extended(known, tuple(offered), limit)
            if words[kind].issuperset(offered):
                return True
            self._excess.warn(
                "%s, service %s, has sent over %d different %ss; further ones are not stored",
                *(*service, limit, kind),
            )
            return False

        def tag(kind: str, value: str) -> str:
            return value if admits(kind, (value,), MAX_VALUES_PER_TAG) else _OTHER

        if isinstance(message, Event):
            return replace(message, alarm=tag("alarm", message.alarm))
        numbers = message.numbers
        if not admits(_FIELDS, numbers, MAX_FIELD_NAMES):
            numbers = {name: value for name, value in numbers.items() if name in words[_FIELDS]}
        return replace(
            message,
            name=tag("name", message.name),
            codec=tag("codec", message.codec),
            state=tag("state", message.state),
            method=tag("method", message.method),
            numbers=numbers,
        )


# Cached so that the receivers of a fleet, which use the same words, share one set.
@lru_cache(maxsize=1024)
def _extended(known: frozenset[str], offered: tuple[str, ...], limit: int) -> frozenset[str]:
    new = [word for word in offered if word not in known]
    return known.union(new[: limit - len(known)])
