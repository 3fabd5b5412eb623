"""An invented country: its receivers, and the faults that are planted among them."""

import random
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

from probe.fleet.incidents import Scope

SERVICES = range(1, 121)
_AUDIENCE = list(accumulate(rank**-1.3 for rank in SERVICES))
"""Of 10,000 receivers, about 2,500 watch the first service and 5 the last."""
_MULTIPLEXES = 15
_REGIONS, _TRANSMITTERS, _MODELS = 10, 80, 6
_FIRST_FAULT_S = 330.0
_KINDS = {"source": 8, "region": 2, "transmitter": 4, "multiplex": 2, "model": 1, "silence": 2}
"""How common each is among the planted faults."""


@dataclass(frozen=True, slots=True)
class Home:
    device: str
    place: dict[str, str]
    """Its true labels, which a released receiver does not send."""


@dataclass(frozen=True, slots=True)
class Planted:
    kind: str
    label: tuple[str, str] | None
    services: frozenset[int] | None
    """None for all."""
    start_s: float
    end_s: float
    missed_share: float
    """Of the receivers within its reach, those that it spares."""

    @property
    def scope(self) -> Scope:
        return Scope.GROUP if self.label else Scope.SOURCE

    def reaches(self, home: Home) -> bool:
        return self.label is None or self.label in home.place.items()


def draw_service(draw: random.Random) -> int:
    return draw.choices(SERVICES, cum_weights=_AUDIENCE)[0]


def draw_homes(count: int, draw: random.Random) -> list[Home]:
    """Transmitters lie within regions, and serve from a handful to 700 homes in 10,000."""
    sizes = [0.955**rank + 0.3 * (rank == 0) for rank in range(_TRANSMITTERS)]
    sizes = [size * (1 - rank / 130) for rank, size in enumerate(sizes)]
    transmitters = draw.choices(range(_TRANSMITTERS), sizes, k=count)
    models = draw.choices(range(_MODELS), [0.55**rank for rank in range(_MODELS)], k=count)
    return [
        Home(
            f"sim-{n:06d}", {"model": f"m{m}", "region": f"r{t % _REGIONS}", "transmitter": f"t{t}"}
        )
        for n, (t, m) in enumerate(zip(transmitters, models, strict=True))
    ]


def draw_faults(
    count: int, gap_s: float, homes: Sequence[Home], draw: random.Random
) -> list[Planted]:
    """At random times, so some overlap. A small group is as likely a victim as a large one."""
    values = {name: sorted({home.place[name] for home in homes}) for name in homes[0].place}
    faults = []
    for kind in draw.choices(list(_KINDS), list(_KINDS.values()), k=count):
        name = kind if kind in values else "transmitter"
        label = None if kind == "source" else (name, draw.choice(values[name]))
        services = None
        if kind == "source":
            services = frozenset([draw.choice(SERVICES)])
        elif kind == "multiplex":
            services = frozenset(SERVICES[draw.randrange(_MULTIPLEXES) :: _MULTIPLEXES])
        start_s = _FIRST_FAULT_S + draw.uniform(0, count * gap_s)
        shortest_s, longest_s = draw.choices([(0.1, 3), (5, 60), (120, 240)], [6, 3, 1])[0]
        length_s = draw.uniform(*((300, 600) if kind == "silence" else (shortest_s, longest_s)))
        missed_share = draw.choice((0, 0.02, 0.05, 0.1))
        faults.append(Planted(kind, label, services, start_s, start_s + length_s, missed_share))
    return sorted(faults, key=lambda fault: fault.start_s)
