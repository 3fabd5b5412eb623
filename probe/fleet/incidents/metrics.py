"""Incidents as Prometheus metrics. Those of single devices are only counted: they are many."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from prometheus_client.core import Metric

from probe.fleet.incidents.records import Incident, Scope
from probe.fleet.labels import PREFIX

_Samples = Iterable[tuple[dict[str, str], float]]


@dataclass(frozen=True, slots=True)
class Figures:
    open: Sequence[Incident]
    opened: Mapping[Scope, int]
    receivers: int
    is_connected: bool
    messages: Mapping[str, int]
    deliveries: Mapping[str, Mapping[str, int]]
    """By output and outcome."""


def metrics_of(figures: Figures) -> Iterator[Metric]:
    standing = Counter(incident.scope for incident in figures.open)
    wide = [(_labels(each), each) for each in figures.open if each.scope is not Scope.DEVICE]
    yield _metric("incidents_open", "Incidents that are open.", _by_scope(standing))
    yield _metric("incidents_opened_total", "Incidents so far.", _by_scope(figures.opened))
    yield _metric(
        "incident_affected",
        "Receivers that an open source or group incident has hit.",
        ((labels, each.affected) for labels, each in wide),
    )
    yield _metric(
        "incident_watching",
        "Receivers that were watching within its scope.",
        ((labels, each.watching) for labels, each in wide),
    )
    yield _metric("incidents_receivers", "Receivers that are followed.", [({}, figures.receivers)])
    yield _metric(
        "incidents_connected", "1 while subscribed at the broker.", [({}, figures.is_connected)]
    )
    yield _metric(
        "incidents_messages_total",
        "Messages from receivers, by what became of them.",
        (({"outcome": outcome}, count) for outcome, count in figures.messages.items()),
    )
    yield _metric(
        "incidents_deliveries_total",
        "Openings and closings for each output, by what became of them.",
        (
            ({"output": output, "outcome": outcome}, count)
            for output, counts in figures.deliveries.items()
            for outcome, count in counts.items()
        ),
    )


def _labels(incident: Incident) -> dict[str, str]:
    return {
        "id": incident.id,
        "scope": incident.scope.value,
        "service_id": "" if incident.service_id is None else str(incident.service_id),
        "fault": incident.fault,
        **{PREFIX + name: value for name, value in incident.labels.items()},
    }


def _by_scope(counts: Mapping[Scope, int]) -> _Samples:
    return (({"scope": scope.value}, counts.get(scope, 0)) for scope in Scope)


def _metric(name: str, meaning: str, samples: _Samples) -> Metric:
    family = name.removesuffix("_total")
    metric = Metric(f"wmber_{family}", meaning, "gauge" if family == name else "counter")
    for labels, value in samples:
        metric.add_sample(f"wmber_{name}", labels, value)
    return metric
