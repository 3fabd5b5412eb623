"""Prometheus metrics, made afresh at each scrape so that no series outlives its report.

A large fleet has over a million series. prometheus_client builds an object for each and sorts and
escapes its labels, so the lines are written here, with each receiver's labels escaped once and
the values of a metric formatted in one call.
"""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import compress
from operator import add

from probe.fleet import fast_json
from probe.fleet.labels import PREFIX
from probe.fleet.receiver import Presence, ReceiverView, ServiceView
from probe.fleet.roster import Roster

# Each key is a field of the report, and names the metric wmber_FIELD.
_SERVICE_GAUGES = {
    "mos": "Predicted opinion score for transmission damage, 1 to 5.",
    "mos_scrambled": "The same for a scrambled service, from packet headers alone.",
    "mos_coding": "Predicted opinion score for the picture as the encoder made it, 1 to 5.",
    "mos_overall": "Predicted opinion score for coding, transmission and a dead source, 1 to 5.",
    "wmber": "Mean WMBER of the last report; 1 is flawless.",
    "damaged_share": "Mean share of damaged macroblocks in the last report.",
    "measured_share": "How much of the last report's damage was measured on pictures.",
    "width": "The picture's width in pixels.",
    "height": "The picture's height in pixels.",
    "fps": "Frames a second.",
    "kbps": "The video's rate in kbit/s.",
    "qp": "Mean quantiser, on the codec's own scale.",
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
    "worker_failures": "How often the decoding process failed, in the last report.",
}
# Each key is one of a view's totals, and names the metric wmber_KEY_total.
_SERVICE_COUNTERS = {
    "frames": "Frames that should have been shown.",
    "damaged_frames": "Frames with any damaged macroblock, lost ones included.",
    "lost_frames": "Frames that were lost whole.",
    "faulty_reports": "Reports with any damage, loss or lack of pictures.",
    "black_seconds": "Time for which the source picture was black.",
    "still_seconds": "Time for which the source picture did not change.",
}
_RECEIVER_COUNTERS = {
    "continuity_errors": "Breaks in the continuity counters of the transport stream.",
    "transport_errors": "Packets with the transport error flag.",
}

_Samples = tuple[list[str], list[float | None]]
"""For each series, what stands between its name and its value; and the values, if known."""


@dataclass(frozen=True, slots=True)
class _Table:
    """Columns, with a row for each service or for each receiver."""

    keys: list[str]
    numbers: list[Mapping[str, float]]
    totals: list[Mapping[str, float]]


class _Scrape:
    """The samples of each metric. The roster is not read unless one of them is asked for."""

    def __init__(self, roster: Roster) -> None:
        self._roster = roster

    @cached_property
    def _receivers(self) -> list[tuple[str, ReceiverView]]:
        return [(f'device="{_escaped(each.device)}"', each) for each in self._roster.view()]

    @cached_property
    def _reporting(self) -> list[tuple[str, ReceiverView]]:
        return [each for each in self._receivers if each[1].services]

    @cached_property
    def _services(self) -> list[tuple[str, ServiceView]]:
        return [
            (f"{device},{_service_label(service)}", service)
            for device, receiver in self._reporting
            for service in receiver.services
        ]

    @cached_property
    def _by_service(self) -> _Table:
        return _Table(
            _keys(labels for labels, _ in self._services),
            [service.report.numbers for _, service in self._services],
            [service.totals for _, service in self._services],
        )

    @cached_property
    def _by_receiver(self) -> _Table:
        return _Table(
            _keys(device for device, _ in self._reporting),
            [receiver.services[0].report.numbers for _, receiver in self._reporting],
            [receiver.totals for _, receiver in self._reporting],
        )

    def service_gauge(self, field: str) -> _Samples:
        return self._by_service.keys, [each.get(field) for each in self._by_service.numbers]

    def service_counter(self, total: str) -> _Samples:
        return self._by_service.keys, [each.get(total) for each in self._by_service.totals]

    def receiver_gauge(self, field: str) -> _Samples:
        return self._by_receiver.keys, [each.get(field) for each in self._by_receiver.numbers]

    def receiver_counter(self, total: str) -> _Samples:
        return self._by_receiver.keys, [each[total] for each in self._by_receiver.totals]

    def service_info(self) -> _Samples:
        return _ones(
            f'codec="{_escaped(s.report.codec)}",{device},method="{_escaped(s.report.method)}",'
            f'name="{_escaped(s.report.name)}",{_service_label(s)},'
            f'state="{_escaped(s.report.state)}"'
            for device, receiver in self._reporting
            for s in receiver.services
        )

    def limited_by(self) -> _Samples:
        causes = ((labels, s.report.limited_by) for labels, s in self._services)
        return _ones(f'cause="{_escaped(cause)}",{labels}' for labels, cause in causes if cause)

    def alarm(self) -> _Samples:
        return _ones(
            f'alarm="{name}",{labels}' for labels, s in self._services for name in s.alarms
        )

    def jitter(self) -> _Samples:
        keys, readings_ms = self.receiver_gauge("jitter_ms")
        return keys, [None if ms is None else ms / 1000 for ms in readings_ms]

    def lag(self) -> _Samples:
        return self._by_receiver.keys, [round(r.lag_s * 1000) / 1000 for _, r in self._reporting]

    def missed_reports(self) -> _Samples:
        return self._by_receiver.keys, [float(r.missed_reports) for _, r in self._reporting]

    def labels(self) -> _Samples:
        return _ones(
            device + "".join([f',{PREFIX}{n}="{_escaped(text)}"' for n, text in r.labels.items()])
            for device, r in self._receivers
        )

    def presence(self) -> _Samples:
        return _ones(f'{device},presence="{r.presence}"' for device, r in self._receivers)

    def census(self) -> _Samples:
        census = Counter(each.presence for _, each in self._receivers)
        keys = _keys(f'presence="{presence}"' for presence in Presence)
        return keys, [float(census[presence]) for presence in Presence]

    def awaited(self) -> _Samples:
        return [" "], [float(sum(each.is_awaited for _, each in self._receivers))]


@dataclass(frozen=True, slots=True)
class _Metric:
    name: str
    meaning: str
    samples: Callable[[_Scrape], _Samples]


_METRICS = (
    *(
        _Metric(f"wmber_{field}", meaning, partial(samples, field=field))
        for gauges, samples in (
            (_SERVICE_GAUGES, _Scrape.service_gauge),
            (_RECEIVER_GAUGES, _Scrape.receiver_gauge),
        )
        for field, meaning in gauges.items()
    ),
    *(
        _Metric(f"wmber_{total}_total", meaning, partial(samples, total=total))
        for counters, samples in (
            (_SERVICE_COUNTERS, _Scrape.service_counter),
            (_RECEIVER_COUNTERS, _Scrape.receiver_counter),
        )
        for total, meaning in counters.items()
    ),
    _Metric(
        "wmber_service_info",
        "1, labelled with the service's name, codec, state and scoring method.",
        _Scrape.service_info,
    ),
    _Metric("wmber_limited_by", "1, labelled with what lowers mos_overall.", _Scrape.limited_by),
    _Metric("wmber_alarm", "1 for each alarm that stands.", _Scrape.alarm),
    _Metric("wmber_jitter_seconds", "The jitter of UDP or RTP datagrams.", _Scrape.jitter),
    _Metric(
        "wmber_report_lag_seconds",
        "The last report's arrival minus its own time: a backlog, or a wrong clock.",
        _Scrape.lag,
    ),
    _Metric(
        "wmber_missed_reports_total",
        "Reports that never arrived, by the gaps in their sequence numbers.",
        _Scrape.missed_reports,
    ),
    _Metric("wmber_receiver_labels", "1, with the receiver's own labels.", _Scrape.labels),
    _Metric(
        "wmber_receiver_presence",
        "1, labelled with whether the receiver is online, silent or offline.",
        _Scrape.presence,
    ),
    _Metric(
        "wmber_receivers", "How many receivers are online, silent and offline.", _Scrape.census
    ),
    _Metric(
        "wmber_receivers_awaited",
        "Quiet receivers that are online, and of which there is no current report.",
        _Scrape.awaited,
    ),
)


def fleet_page(roster: Roster, names: Collection[str] = ()) -> Iterator[str]:
    """The lines of one metric after another: of those in `names`, or else of all."""
    scrape = _Scrape(roster)
    for metric in _METRICS:
        name = metric.name
        if names and name not in names:
            continue
        kind = "counter" if name.endswith("_total") else "gauge"
        yield f"# HELP {name} {metric.meaning}\n# TYPE {name} {kind}\n"
        yield _lines(name, *metric.samples(scrape))


def _lines(name: str, keys: list[str], values: list[float | None]) -> str:
    is_known = [value is not None for value in values]
    if not any(is_known):
        return ""
    texts = fast_json.dumps(list(compress(values, is_known))).decode().strip("[]").split(",")
    return name + f"\n{name}".join(map(add, compress(keys, is_known), texts)) + "\n"


def _keys(labels: Iterable[str]) -> list[str]:
    return [f"{{{each}}} " for each in labels]


def _ones(labels: Iterable[str]) -> _Samples:
    keys = _keys(labels)
    return keys, [1.0] * len(keys)


def _service_label(service: ServiceView) -> str:
    """To Prometheus an empty label is an absent one."""
    service_id = service.report.service_id
    return f'service_id="{"" if service_id is None else service_id}"'


def _escaped(text: str) -> str:
    """`text` is printable, so it has no line end to escape."""
    return text.replace("\\", "\\\\").replace('"', '\\"')
