"""Prometheus metrics, made afresh at each scrape so that no series outlives its report."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from probe.fleet.archive import Archive
from probe.fleet.receiver import Presence, ReceiverView
from probe.fleet.roster import Roster
from probe.fleet.subscription import Subscription

# Each key is a field of the report, and names the metric wmber_FIELD or wmber_FIELD_total.
_SERVICE_GAUGES = {
    "mos": "Predicted opinion score for transmission damage, 1 to 5.",
    "wmber": "Mean WMBER of the last interval; 1 is flawless.",
    "damaged_share": "Mean share of damaged macroblocks in the last interval.",
}
_SERVICE_COUNTERS = {
    "frames": "Frames that should have been shown.",
    "damaged_frames": "Frames with any damaged macroblock, lost ones included.",
    "lost_frames": "Frames that were lost whole.",
}
_RECEIVER_GAUGES = {
    "idle": "1 while the receiver is in standby, or nothing has tuned it.",
    "tuner_lock": "1 if the tuner has a lock.",
    "tuner_strength_dbm": "Signal strength in dBm.",
    "tuner_strength_relative": "Signal strength from 0 to 1, on the driver's scale.",
    "tuner_cnr_db": "Carrier-to-noise ratio in dB.",
    "tuner_cnr_relative": "Carrier-to-noise ratio from 0 to 1, on the driver's scale.",
    "cpu_share": "The probe's use of one core.",
    "memory_bytes": "The probe's memory.",
    "spool_messages": "Messages that wait on the receiver.",
}
_RECEIVER_COUNTERS = {
    "continuity_errors": "Breaks in the continuity counters of the transport stream.",
    "transport_errors": "Packets with the transport error flag.",
}

_Labels = dict[str, str]
_Samples = Iterable[tuple[_Labels, float | None]]


class FleetMetrics(Collector):
    def __init__(self, roster: Roster) -> None:
        self._roster = roster

    def collect(self) -> Iterator[Metric]:
        receivers = self._roster.view()
        yield from _service_metrics(receivers)
        yield from _receiver_metrics([each for each in receivers if each.services])
        yield _gauge(
            "receiver_presence",
            "1, labelled with whether the receiver is online, silent or offline.",
            (({"device": r.device, "presence": r.presence.value}, 1) for r in receivers),
        )
        census = Counter(each.presence for each in receivers)
        yield _gauge(
            "receivers",
            "How many receivers are online, silent and offline.",
            (({"presence": presence.value}, census[presence]) for presence in Presence),
        )


class CollectorMetrics(Collector):
    """The health of the collector itself. Both mappings are keyed by the name of the output."""

    def __init__(
        self,
        subscriptions: Mapping[str, Subscription],
        outcomes: Mapping[str, Mapping[str, int]],
        archive: Archive | None,
    ) -> None:
        self._subscriptions = subscriptions
        self._outcomes = outcomes
        self._archive = archive

    def collect(self) -> Iterator[Metric]:
        yield _gauge(
            "collector_connected",
            "1 while the output is subscribed at the broker.",
            (({"output": name}, each.connected) for name, each in self._subscriptions.items()),
        )
        yield _counter(
            "collector_messages",
            "Messages by what became of them.",
            (
                ({"output": output, "outcome": outcome}, count)
                for output, counts in self._outcomes.items()
                for outcome, count in counts.items()
            ),
        )
        if archive := self._archive:
            waiting, failures = archive.pending, archive.write_failures
            yield _gauge("collector_pending_messages", "Messages not yet stored.", [({}, waiting)])
            yield _counter("collector_write_failures", "Writes to be retried.", [({}, failures)])


def _service_metrics(receivers: Sequence[ReceiverView]) -> Iterator[Metric]:
    services = [
        ({"device": r.device, "service_id": _label(service.report.service_id)}, service)
        for r in receivers
        for service in r.services
    ]
    for name, meaning in _SERVICE_GAUGES.items():
        yield _gauge(name, meaning, ((key, s.report.numbers.get(name)) for key, s in services))
    for name, meaning in _SERVICE_COUNTERS.items():
        yield _counter(name, meaning, ((key, s.totals[name]) for key, s in services))
    reports = ((key, service.report) for key, service in services)
    yield _gauge(
        "service_info",
        "1, labelled with the service's name, codec, state and scoring method.",
        (
            (key | {"name": r.name, "codec": r.codec, "state": r.state, "method": r.method}, 1)
            for key, r in reports
        ),
    )
    yield _gauge(
        "alarm",
        "1 for each alarm that stands.",
        ((key | {"alarm": alarm}, 1) for key, service in services for alarm in service.alarms),
    )


def _receiver_metrics(reporting: Sequence[ReceiverView]) -> Iterator[Metric]:
    receivers = [({"device": each.device}, each) for each in reporting]
    for name, meaning in _RECEIVER_GAUGES.items():
        values = ((key, r.services[0].report.numbers.get(name)) for key, r in receivers)
        yield _gauge(name, meaning, values)
    for name, meaning in _RECEIVER_COUNTERS.items():
        yield _counter(name, meaning, ((key, r.totals[name]) for key, r in receivers))
    yield _gauge(
        "report_lag_seconds",
        "The last report's arrival minus its own time: a backlog, or a wrong clock.",
        ((key, round(r.lag_s, 3)) for key, r in receivers),
    )
    yield _counter(
        "missed_reports",
        "Reports that never arrived, by the gaps in their sequence numbers.",
        ((key, r.missed_reports) for key, r in receivers),
    )


def _label(service_id: int | None) -> str:
    """To Prometheus an empty label is an absent one."""
    return "" if service_id is None else str(service_id)


def _gauge(name: str, meaning: str, samples: _Samples) -> Metric:
    return _filled(GaugeMetricFamily(f"wmber_{name}", meaning), f"wmber_{name}", samples)


def _counter(name: str, meaning: str, samples: _Samples) -> Metric:
    return _filled(CounterMetricFamily(f"wmber_{name}", meaning), f"wmber_{name}_total", samples)


def _filled(family: Metric, sample_name: str, samples: _Samples) -> Metric:
    for labels, value in samples:
        if value is not None:
            family.add_sample(sample_name, labels, value)
    return family
