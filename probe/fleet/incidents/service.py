"""The core between the broker and the outputs, with the clock and the lock that it lacks."""

import gc
import threading
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Protocol

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from probe.fleet.incidents.feed import Feed
from probe.fleet.incidents.grouper import Grouper
from probe.fleet.incidents.metrics import Figures, metrics_of
from probe.fleet.incidents.records import Incident, LastWill, Scope
from probe.fleet.metrics_server import serving
from probe.fleet.records import Message, Rejection
from probe.fleet.roster import system_clock
from probe.telemetry.broker import BrokerSettings

OBJECTS_BETWEEN_SWEEPS = 200_000
"""At Python's own 700, each census sets off a search for cycles in the whole fleet."""


class Output(Protocol):
    outcomes: dict[str, int]

    def start(self) -> None: ...

    def send(self, incident: Incident) -> None:
        """Must not wait."""

    def stop(self) -> None: ...


class IncidentService(Collector):
    def __init__(
        self, broker: BrokerSettings, outputs: Mapping[str, Output], max_receivers: int
    ) -> None:
        self._grouper = Grouper(max_receivers)
        self._lock = threading.Lock()
        self._feed = Feed(broker, self._take)
        self._outputs = outputs
        self._opened: Counter[Scope] = Counter()

    @contextmanager
    def running(self, listen: tuple[str, int] | None) -> Iterator[None]:
        with ExitStack() as stack:
            stack.callback(gc.set_threshold, *gc.get_threshold())
            gc.set_threshold(OBJECTS_BETWEEN_SWEEPS)
            if listen:
                registry = CollectorRegistry(auto_describe=True)
                registry.register(self)
                ProcessCollector(registry=registry)
                stack.enter_context(serving(registry, *listen))
            for output in self._outputs.values():
                output.start()
                stack.callback(output.stop)
            self._feed.start()
            stack.callback(self._feed.stop)
            yield

    def advance(self) -> list[Incident]:
        """What has opened or closed, which the outputs have got too. Raises if the feed failed."""
        self._feed.check()
        with self._lock:
            news = self._grouper.advance(system_clock(), connected=self._feed.connected)
            self._opened.update(each.scope for each in news if each.state == "open")
        for output in self._outputs.values():
            for incident in news:
                output.send(incident)
        return news

    def collect(self) -> Iterator[Metric]:
        with self._lock:
            figures = Figures(
                open=self._grouper.open_incidents(),
                opened=dict(self._opened),
                receivers=self._grouper.receivers,
                is_connected=self._feed.connected,
                messages=dict(self._grouper.outcomes),
                deliveries={name: output.outcomes for name, output in self._outputs.items()},
            )
        return metrics_of(figures)

    def _take(self, message: Message | LastWill | Rejection) -> None:
        with self._lock:
            self._grouper.take(message, system_clock())
