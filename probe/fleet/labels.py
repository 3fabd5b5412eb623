"""The labels that say where a receiver is: the fields `label_NAME` of its messages.

A label that breaks the bounds is left out and counted. The rest of its message is still read.
"""

import logging
from collections import Counter
from collections.abc import Mapping
from functools import lru_cache
from types import MappingProxyType

from probe.fleet.sparse_log import SparseLog
from probe.telemetry.labels import FIELD_PREFIX, MAX_LABELS, NAME, is_value

PREFIX = FIELD_PREFIX
MAX_FLEET_NAMES = 32

Labels = Mapping[str, str]
"""Values by name, without the prefix, in the order of the names. Shared, so read-only."""
NO_LABELS: Labels = MappingProxyType({})


def is_label(name: str, value: str) -> bool:
    return is_value(value) and bool(NAME.fullmatch(name))


# Cached so that receivers with the same labels share one mapping.
@lru_cache(maxsize=1024)
def checked_labels(fields: tuple[str, ...], values: tuple[str, ...]) -> Labels:
    """Of the valid ones, the first `MAX_LABELS` by name. `fields` have the prefix."""
    offered = zip((field.removeprefix(PREFIX) for field in fields), values, strict=True)
    valid = sorted(label for label in offered if is_label(*label))
    return MappingProxyType(dict(valid[:MAX_LABELS]))


class LabelNames:
    """The label names in use across a fleet, of which there may be `MAX_FLEET_NAMES`.

    Each is a column or an index to whoever stores it. Those that came first keep their places.
    """

    def __init__(self) -> None:
        self._users: Counter[str] = Counter()

    def admit(self, labels: Labels) -> Labels:
        """Those whose names have a place, which they hold until they are given to `release`."""
        admitted = {}
        for name, value in labels.items():
            if name in self._users or len(self._users) < MAX_FLEET_NAMES:
                self._users[name] += 1
                admitted[name] = value
        return labels if len(admitted) == len(labels) else MappingProxyType(admitted)

    def release(self, admitted: Labels) -> None:
        for name in admitted:
            self._users[name] -= 1
            if not self._users[name]:
                del self._users[name]


class DroppedLabels:
    """Counts the labels that are left out of messages, and tells of them in the log."""

    def __init__(self) -> None:
        self.count = 0
        self._log = SparseLog(logging.getLogger(__name__))

    def add(self, device: str, count: int) -> None:
        self.count += count
        self._log.warn(
            "labels of %s are left out (%d): they break the bounds on a name or a value, on the %d "
            "of a receiver, on the %d names of a fleet, or on how often they change",
            *(device, count, MAX_LABELS, MAX_FLEET_NAMES),
        )
