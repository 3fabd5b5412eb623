"""Judge the grouping on a simulated fleet, with planted faults or with none.

A planted fault is right if an incident at its time has its scope, its label and its service.
The exit status is 1 if under 95 % of those that hit five receivers or more are right, or if a
fleet without any has a source or a group incident.
"""

import argparse
import gc
import heapq
import json
import random
import sys
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from operator import itemgetter

from probe.fleet.incidents import Grouper, Incident, Scope
from probe.fleet.incidents.service import OBJECTS_BETWEEN_SWEEPS
from probe.fleet.receiver import Moment
from tools.incidents.household import EPOCH, PLANTED_MOS, Household
from tools.incidents.world import Planted, draw_faults, draw_homes

_TICK_S = 0.5
_TAIL_S = 120.0
_NEAR_S = 15.0
_SILENCE_NEAR_S = 100.0
_FEW = 5
_TARGET = 0.95


@dataclass
class Run:
    planted: Sequence[Planted]
    reach: Counter[Planted]
    """How many receivers each hit."""
    hours: float
    messages: int = 0
    wide: dict[str, Incident] = field(default_factory=dict)
    """The last that was said of each source or group incident."""
    opened_s: dict[str, float] = field(default_factory=dict)
    device_incidents: int = 0
    strays: list[Incident] = field(default_factory=list)
    """Device incidents that a planted fault opened."""

    def note(self, incident: Incident, now_s: float) -> None:
        if incident.scope is not Scope.DEVICE:
            self.wide[incident.id] = incident
            self.opened_s.setdefault(incident.id, now_s)
        elif incident.state == "open":
            self.device_incidents += 1
            if incident.worst_mos == PLANTED_MOS:
                self.strays.append(incident)

    def found(self, fault: Planted) -> list[Incident]:
        return [incident for incident in self.wide.values() if _matches(incident, fault)]

    @property
    def missed(self) -> list[Planted]:
        return [fault for fault in self.planted if not self.found(fault)]

    @property
    def false(self) -> list[Incident]:
        """Source and group incidents that match no planted fault."""
        return [i for i in self.wide.values() if not any(_matches(i, f) for f in self.planted)]

    def summary(self) -> dict[str, object]:
        found = [(fault, self.found(fault)) for fault in self.planted]
        delays = sorted(self.opened_s[all_[0].id] - fault.start_s for fault, all_ in found if all_)
        return {
            "hours": round(self.hours, 2),
            "messages": self.messages,
            "planted": len(self.planted),
            "right": len(delays),
            "receivers_hit_by_each_missed": sorted(self.reach[fault] for fault in self.missed),
            "planted_that_hit_five": sum(n >= _FEW for n in self.reach.values()),
            "right_of_those": sum(bool(all_) and self.reach[f] >= _FEW for f, all_ in found),
            "told_twice": sum(len(incidents) > 1 for _, incidents in found),
            "false_source_or_group": len(self.false),
            "device_incidents": self.device_incidents,
            "device_incidents_of_planted": len(self.strays),
            "affected_by_planted": sum(incident.affected for incident in self.wide.values()),
            "median_s_to_open": round(delays[len(delays) // 2]) if delays else None,
        }


def simulate(
    receivers: int, faults: int, *, hours: float = 0, gap_s: float = 45, quiet: bool, seed: int
) -> Run:
    """It lasts for `hours`, or until the planted faults are over."""
    draw = random.Random(seed)
    homes = draw_homes(receivers, draw)
    planted = draw_faults(faults, gap_s, homes, draw)
    end_s = max([3600 * hours, *(fault.end_s + _TAIL_S for fault in planted)])
    fleet = [Household(home, planted, end_s, quiet, seed) for home in homes]
    reach = Counter(fault for household in fleet for fault in household.hit_by)
    run, grouper, tick_s = Run(planted, reach, end_s / 3600), Grouper(), 0.0
    for arrival_s, message in heapq.merge(*(each.arrivals() for each in fleet), key=itemgetter(0)):
        if arrival_s > end_s:
            break
        while tick_s < arrival_s:
            for incident in grouper.advance(Moment(tick_s, EPOCH + tick_s)):
                run.note(incident, tick_s)
            tick_s += _TICK_S
        grouper.take(message, Moment(arrival_s, EPOCH + arrival_s))
        run.messages += 1
    return run


def _matches(incident: Incident, fault: Planted) -> bool:
    is_silence = fault.kind == "silence"
    near_s = _SILENCE_NEAR_S if is_silence else _NEAR_S
    start_s, end_s = incident.start - EPOCH, (incident.end or incident.start) - EPOCH
    return (
        incident.scope is fault.scope
        and incident.labels == dict([fault.label] if fault.label else [])
        and (incident.fault == "silent") == is_silence
        and (fault.services is None or bool(fault.services.intersection(incident.service_ids)))
        and fault.start_s - near_s <= end_s
        and start_s <= fault.end_s + near_s
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--receivers", type=int, default=10_000, help="default: %(default)s")
    parser.add_argument("--faults", type=int, default=130, help="default: %(default)s")
    parser.add_argument("--hours", type=float, default=0, help="the least that it lasts")
    parser.add_argument("--plain", action="store_true", help="without quiet mode")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--details", action="store_true", help="list what was missed or false")
    arguments = parser.parse_args()
    gc.set_threshold(OBJECTS_BETWEEN_SWEEPS)
    size = arguments.receivers, arguments.faults
    run = simulate(*size, hours=arguments.hours, quiet=not arguments.plain, seed=arguments.seed)
    if arguments.details:
        print(*run.missed, *run.false, sep="\n", file=sys.stderr)
    print(json.dumps(run.summary() | {"cpu_s": round(time.process_time())}))
    missed, judged = (sum(run.reach[f] >= _FEW for f in each) for each in (run.missed, run.planted))
    sys.exit(missed > (1 - _TARGET) * judged if run.planted else bool(run.false))


if __name__ == "__main__":
    main()
