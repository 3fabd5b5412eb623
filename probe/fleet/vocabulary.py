"""A limit on the series that one service of one receiver can start in the database.

Each new tag value or field name is a new series. A broadcaster may put the programme's title in a
service's name, and a faulty receiver may send anything, so each gets only so many different words.
"""

import logging
from dataclasses import replace
from functools import lru_cache

from probe.fleet.recent import Recent
from probe.fleet.records import Event, Report
from probe.fleet.sparse_log import SparseLog

MAX_VALUES_PER_TAG = 32
MAX_FIELD_NAMES = 256
_OTHER = "other"
_SERVICES = 100_000
_REPORT_TAGS = ("name", "codec", "state", "method")
_EVENT_TAGS = ("alarm",)
_FIELD = "field"
_NONE: frozenset[str] = frozenset()

_log = logging.getLogger(__name__)


class Vocabulary:
    def __init__(self) -> None:
        self._words: Recent[tuple[str, int | None], dict[str, frozenset[str]]] = Recent(_SERVICES)
        self._excess = SparseLog(_log)

    def limited(self, message: Report | Event) -> Report | Event:
        """With `other` for a tag value beyond the limit, and without a field beyond it."""
        service = message.device, message.service_id
        words = self._words.get(service) or self._words.put(service, {})
        for tag in _EVENT_TAGS if isinstance(message, Event) else _REPORT_TAGS:
            value = getattr(message, tag)
            if value not in words.get(tag, ()):
                words[tag] = _extended(words.get(tag, _NONE), (value,), MAX_VALUES_PER_TAG)
                if value not in words[tag]:
                    self._warn(message, MAX_VALUES_PER_TAG, tag)
                    message = replace(message, **{tag: _OTHER})  # type: ignore[arg-type]
        if isinstance(message, Report) and not words.get(_FIELD, _NONE).issuperset(message.numbers):
            offered = tuple(message.numbers)
            known = words[_FIELD] = _extended(words.get(_FIELD, _NONE), offered, MAX_FIELD_NAMES)
            if not known.issuperset(offered):
                self._warn(message, MAX_FIELD_NAMES, _FIELD)
                numbers = {name: message.numbers[name] for name in offered if name in known}
                message = replace(message, numbers=numbers)
        return message

    def _warn(self, message: Report | Event, limit: int, kind: str) -> None:
        self._excess.warn(
            "%s, service %s, has sent over %d different %ss; further ones are not stored",
            *(message.device, message.service_id, limit, kind),
        )


# Cached so that the receivers of a fleet, which use the same words, share one set.
@lru_cache(maxsize=1024)
def _extended(known: frozenset[str], offered: tuple[str, ...], limit: int) -> frozenset[str]:
    new = [word for word in offered if word not in known]
    return known.union(new[: limit - len(known)])
