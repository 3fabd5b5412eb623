"""The metrics of the collector's own health."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from probe.fleet.archive import Archive
from probe.fleet.roster import Roster
from probe.fleet.subscription import Subscription


@dataclass(frozen=True, slots=True)
class Output:
    subscription: Subscription
    sink: Roster | Archive


class CollectorMetrics(Collector):
    def __init__(self, outputs: Mapping[str, Output]) -> None:
        self._outputs = outputs

    def collect(self) -> Iterator[Metric]:
        connected = GaugeMetricFamily(
            "wmber_collector_connected",
            "1 while the output is subscribed at the broker.",
            labels=["output"],
        )
        messages = CounterMetricFamily(
            "wmber_collector_messages",
            "Messages by what became of them.",
            labels=["output", "outcome"],
        )
        dropped_labels = CounterMetricFamily(
            "wmber_collector_dropped_labels",
            "Labels that were left out of a message, as they broke a bound.",
            labels=["output"],
        )
        for name, output in self._outputs.items():
            sink = output.sink
            connected.add_metric([name], output.subscription.connected)
            dropped_labels.add_metric([name], sink.dropped_labels.count)
            for outcome, count in sink.outcomes.items():
                messages.add_metric([name, outcome], count)
            if isinstance(sink, Archive):
                yield GaugeMetricFamily(
                    "wmber_collector_pending_messages", "Messages not yet stored.", sink.pending
                )
                yield CounterMetricFamily(
                    "wmber_collector_write_failures", "Writes to be retried.", sink.write_failures
                )
        yield from (connected, messages, dropped_labels)
