"""The fleet at one moment. All who look within a second or two share one, and what it derives."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from statistics import median_low

from probe.fleet.incidents import Incident, Scope
from probe.fleet.page.grades import Grade, Viewing, viewings
from probe.fleet.page.heat_map import HeatMap, heat_map
from probe.fleet.page.search import Search
from probe.fleet.receiver import ReceiverView

NOTABLE_LAG_S = 30.0
_PREFERRED_LABEL = "region"


@dataclass(frozen=True)
class Snapshot:
    unix_s: float
    viewings: Sequence[Viewing]
    """Worst first."""
    open_incidents: Sequence[Incident]
    """The widest first."""
    _heat_maps: dict[str, HeatMap] = field(default_factory=dict)

    @classmethod
    def of(
        cls, unix_s: float, receivers: Sequence[ReceiverView], incidents: Sequence[Incident]
    ) -> "Snapshot":
        return cls(unix_s, viewings(receivers), sorted(incidents, key=_widest_first))

    @cached_property
    def receivers(self) -> Sequence[Viewing]:
        """Each by its worst service, worst first."""
        return Search().results(self.viewings)

    @cached_property
    def census(self) -> Mapping[Grade, int]:
        return Counter(each.grade for each in self.receivers)

    @cached_property
    def lag_s(self) -> float | None:
        """How old most reports are when they are read, if that is worth a warning."""
        lags_s = [each.row.receiver.lag_s for each in self.receivers if each.row.service]
        lag_s = median_low(lags_s) if lags_s else 0.0
        return lag_s if lag_s >= NOTABLE_LAG_S else None

    @cached_property
    def labels(self) -> Sequence[str]:
        """Their names. The first is the one to show when none is chosen."""
        names = {name for each in self.receivers for name in each.row.receiver.labels}
        return sorted(names, key=lambda name: (name != _PREFERRED_LABEL, name))

    @cached_property
    def service_names(self) -> Mapping[str, str]:
        """By service key, the name that most viewers give."""
        votes: dict[str, Counter[str]] = defaultdict(Counter)
        for each in self.viewings:
            report = each.report
            if report and report.name and report.service_id is not None:
                votes[each.service_key][report.name] += 1
        return {key: names.most_common(1)[0][0] for key, names in votes.items()}

    def incidents_reaching(self, viewings: Sequence[Viewing]) -> list[Incident]:
        """The open ones whose scope holds the receiver of these viewings, be it hit or not."""
        receiver = viewings[0].row.receiver
        watched = {each.report.service_id for each in viewings if each.report}

        def reaches(incident: Incident) -> bool:
            if incident.device is not None:
                return incident.device == receiver.device
            on_service = incident.service_id is None or incident.service_id in watched
            return on_service and incident.labels.items() <= receiver.labels.items()

        return list(filter(reaches, self.open_incidents))

    def heat_map(self, label: str) -> HeatMap:
        """`label` is one of `labels`, or empty."""
        if label not in self._heat_maps:
            self._heat_maps[label] = heat_map(self.viewings, label)
        return self._heat_maps[label]


def _widest_first(incident: Incident) -> tuple[int, float, str]:
    """Within a scope the newest first: an order by counts would change at every look."""
    return list(Scope).index(incident.scope), -incident.start, incident.id
