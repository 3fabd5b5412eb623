"""A limit on the series that one service of one receiver can start in the database.

Each new tag value or field name is a new series. A broadcaster may put the programme's title in a
service's name, and a faulty receiver may send anything, so each gets only so many different words.
A change of labels starts all of a receiver's series anew, so it gets only so many sets of them.
"""

import logging
from dataclasses import replace
from functools import lru_cache

from probe.fleet.labels import NO_LABELS, DroppedLabels, LabelNames, Labels
from probe.fleet.recent import Recent
from probe.fleet.records import Event, Report
from probe.fleet.sparse_log import SparseLog

MAX_VALUES_PER_TAG = 32
MAX_FIELD_NAMES = 256
MAX_LABEL_SETS = 16
_OTHER = "other"
_SERVICES = 100_000
_REPORT_TAGS = ("name", "codec", "state", "method", "limited_by")
_EVENT_TAGS = ("alarm",)
_FIELD = "field"
_NONE: frozenset[str] = frozenset()

_log = logging.getLogger(__name__)


class Vocabulary:
    def __init__(self, dropped_labels: DroppedLabels) -> None:
        self._dropped_labels = dropped_labels
        self._label_names = LabelNames()
        self._label_sets: Recent[str, list[tuple[Labels, Labels]]] = Recent(_SERVICES)
        """Each set that a receiver has offered, with the part of it that is stored."""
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
        labels = self._stored_labels(message.device, message.labels)
        if dropped := message.dropped_labels + len(message.labels) - len(labels):
            self._dropped_labels.add(message.device, dropped)
            message = replace(message, labels=labels)
        return message

    def _stored_labels(self, device: str, labels: Labels) -> Labels:
        if not labels:
            return labels
        known = self._label_sets.get(device) or self._label_sets.put(device, [])
        for offered, stored in known:
            if offered == labels:
                return stored
        if len(known) == MAX_LABEL_SETS:
            return NO_LABELS
        # A stored name stays in the database, so none is released.
        known.append((labels, stored := self._label_names.admit(labels)))
        return stored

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
