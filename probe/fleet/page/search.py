"""Which receivers an address asks for."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

from probe.fleet.page.grades import Grade, Viewing


@dataclass(frozen=True, slots=True)
class Search:
    text: str = ""
    """Each word must be part of the device, the service, its state, an alarm or a label."""
    service: str | None = None
    """A `Viewing.service_key`."""
    labels: Mapping[str, str] = field(default_factory=dict)
    """An empty value asks for receivers without that label."""
    grade: Grade | None = None

    def results(self, viewings: Iterable[Viewing]) -> list[Viewing]:
        """`viewings` are worst first. Each receiver is found once, by its worst that fits."""
        if self.service is not None:
            viewings = (each for each in viewings if each.service_key == self.service)
        if self.labels:
            viewings = filter(self._has_labels, viewings)
        if words := self.text.casefold().split():
            viewings = (each for each in viewings if all(map(_text(each).__contains__, words)))
        return [
            each for each in _first_of_each_device(viewings) if self.grade in (None, each.grade)
        ]

    def _has_labels(self, viewing: Viewing) -> bool:
        labels = viewing.row.receiver.labels
        return all(labels.get(name, "") == value for name, value in self.labels.items())


def _text(viewing: Viewing) -> str:
    row = viewing.row
    labels = [f"{name}={value}" for name, value in row.receiver.labels.items()]
    return " ".join((viewing.device, row.title, row.state, row.alarms, *labels)).casefold()


def _first_of_each_device(viewings: Iterable[Viewing]) -> Iterator[Viewing]:
    seen = set()
    for viewing in viewings:
        if viewing.device not in seen:
            seen.add(viewing.device)
            yield viewing
