"""What every receiver saw at one instant, as columns. A row is one service on one receiver."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from probe.fleet.incidents.history import History, Span, Standing
from probe.fleet.incidents.records import Label, ServiceId

_MAX_LABELS, _MAX_SERVICES = 500, 500
"""Only those with the most faults can be candidates, which bounds the tables."""

Row = tuple[History, ServiceId, Span | Standing]


class Census:
    """Labels and services are numbered from 1. The number 0 stands for all the others."""

    def __init__(
        self, rows: Sequence[Row], chance: Callable[[History], float], unheard: Iterable[History]
    ) -> None:
        """`chance` is that of a fault of a receiver's own. `unheard` have sent no report yet."""
        self.rows = rows
        doubtful = [n for n, row in enumerate(rows) if row[2] is not Standing.CLEAN]
        suspects = [rows[n] for n in doubtful]
        self.is_hit, self.is_awaited = np.zeros((2, len(rows)), bool)
        self.is_hit[doubtful] = [isinstance(answer, Span) for _, _, answer in suspects]
        self.is_awaited[doubtful] = ~self.is_hit[doubtful]
        self.chance = np.ones(len(rows))
        self.chance[doubtful] = [chance(receiver) for receiver, _, _ in suspects]

        counts = Counter(dict.fromkeys((row[1] for row in rows), 0))
        counts.update(service_id for _, service_id, _ in suspects)
        services = counts.most_common(_MAX_SERVICES)
        self.services: list[ServiceId] = [None, *(service_id for service_id, _ in services)]
        numbers = {service_id: n for n, (service_id, _) in enumerate(services, 1)}
        self.service = np.array([numbers.get(row[1], 0) for row in rows], np.intp)

        labels = Counter(label for receiver, _, _ in suspects for label in receiver.labels)
        self.labels: list[Label] = [("", ""), *(key for key, _ in labels.most_common(_MAX_LABELS))]
        self._numbers = {label: n for n, label in enumerate(self.labels)}
        self.label_count = 1
        self.label = self._label_columns([row[0] for row in rows])
        """The numbers of each row's labels, padded with 0."""
        self.unheard = np.bincount(
            self._label_columns(others := list(unheard)).ravel(), minlength=len(self.labels)
        )
        """How many of those have each label. The first is how many there are."""
        self.unheard[0] = len(others)

        # A receiver's rows are adjacent.
        owners = np.array([id(row[0]) for row in rows], np.uint64)
        self.owner = np.cumsum(np.diff(owners, prepend=owners[:1]) != 0)
        side = 2 * self.owner + (self.is_hit | self.is_awaited)
        self.vote = 1 / np.bincount(side)[side]
        """A receiver's services share one vote, since one bad cable hits them all."""

    def _label_columns(self, receivers: Sequence[History]) -> NDArray[np.intp]:
        places: dict[tuple[Label, ...], int] = {}
        place = [places.setdefault(receiver.labels, len(places)) for receiver in receivers]
        self.label_count = max(self.label_count, len(set().union(*places)))
        table = np.zeros((len(places), max(map(len, places), default=0)), np.intp)
        for row, labels in zip(table, places, strict=True):
            row[: len(labels)] = [self._numbers.get(label, 0) for label in labels]
        return table[place]
