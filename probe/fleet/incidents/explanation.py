"""Which services and labels explain the faults of one instant.

A candidate is a set of services, within one label or the whole fleet. Its score is the logarithm
of how much likelier the sightings are if it hit nine in ten of its members than by chance, less a
price for each choice that was made in picking it. The best is taken, its members are set aside,
and the search repeats. So a transmitter beats its region unless the rest of the region is hit too.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import log

from probe.fleet.incidents.history import History, Span
from probe.fleet.incidents.records import Label, ServiceId

MIN_AFFECTED = 3
NEARLY_ALL = 0.7
_HIT = 0.9
_MISS = log(1 - _HIT)
_SIGNIFICANT = log(8640 * 100)
"""Chance reaches this score in at most one of so many windows of 10 s: once in 100 days."""
_CLOSE_CALL = log(20)
_LABEL_PRICE = 0.5
"""Added to the logarithm of the number of labels, so that a source wins a tie."""
_MOST_DOUBT = 4.0
_MIN_SPARED = 4
_MAX_ROUNDS = 16


@dataclass(frozen=True, slots=True)
class Sighting:
    """One service on one receiver."""

    receiver: History
    service_id: ServiceId
    is_hit: bool
    fault: Span | None = None
    chance: float = 1.0
    """Of being hit by a fault of its own."""
    weight: float = 1.0
    """A receiver's services share one vote, since one bad cable hits them all."""


@dataclass(frozen=True, slots=True)
class Finding:
    label: Label | None
    """None for a source."""
    services: frozenset[ServiceId] | None
    """None for all."""
    members: Sequence[Sighting]
    is_close_call: bool


@dataclass(slots=True)
class _Cell:
    """The sightings of one service within one label."""

    hit: int = 0
    clean: int = 0
    votes: float = 0.0
    """Of those hit."""
    surprise: float = 0.0
    misses: float = 0.0

    @property
    def is_nearly_all(self) -> bool:
        return self.hit >= NEARLY_ALL * (self.hit + self.clean)


_Cells = Mapping[ServiceId, _Cell]


@dataclass(frozen=True, slots=True)
class _Candidate:
    label: Label | None
    services: frozenset[ServiceId] | None
    score: float
    size: int
    """How many have the label, on any service."""


def explain(sightings: Sequence[Sighting], unknown: Sequence[History] = ()) -> list[Finding]:
    """`unknown` are online, but have not yet said what they watch."""
    unheard = Counter(label for each in unknown for label in (None, *each.labels))
    findings: list[Finding] = []
    for _ in range(_MAX_ROUNDS):
        ranked = _ranked(_tally(sightings), unheard)
        for place, best in enumerate(ranked):
            members = [each for each in sightings if _is_member(each, best)]
            if _is_convincing(members, best.label):
                rivals = (other for other in ranked[place + 1 :] if other.size != best.size)
                is_close = any(best.score - other.score < _CLOSE_CALL for other in rivals)
                findings += _findings(best, members, is_close)
                sightings = [each for each in sightings if not _is_member(each, best)]
                break
        else:
            break
    return findings


def _tally(sightings: Sequence[Sighting]) -> Mapping[Label | None, _Cells]:
    table: dict[Label | None, dict[ServiceId, _Cell]] = defaultdict(lambda: defaultdict(_Cell))
    for each in sightings:
        for label in (None, *each.receiver.labels):
            cell = table[label][each.service_id]
            if each.is_hit:
                cell.hit += 1
                cell.votes += each.weight
                cell.surprise += each.weight * log(_HIT / each.chance)
            else:
                cell.clean += 1
                cell.misses += each.weight
    return table


def _ranked(
    table: Mapping[Label | None, _Cells], unheard: Mapping[Label | None, int]
) -> list[_Candidate]:
    """The significant candidates, best first. Of equals, the narrower label."""
    if not table:
        return []
    service_price = log(len(table[None]))
    label_price = log(len(table)) + _LABEL_PRICE
    rests = _rests(table)
    candidates = []
    for label, cells in table.items():
        size = sum(cell.hit + cell.clean for cell in cells.values()) + unheard[label]
        gains = {
            service_id: _gain(cell, rests[label[0], service_id] if label else None)
            for service_id, cell in cells.items()
        }
        # One that has said nothing is not hit, and may be a member.
        doubt = min(2 * log(1 + unheard[label]), _MOST_DOUBT)
        scored = [
            (score - label_price * bool(label), services)
            for score, services in _selections(cells, gains, service_price, whole=bool(label))
        ]
        score, services = max(scored, key=lambda pair: pair[0], default=(0.0, None))
        if score >= _SIGNIFICANT:
            candidates.append(_Candidate(label, services, score - doubt, size))
    return sorted(candidates, key=lambda c: (-round(c.score, 6), c.size, c.label or ("", "")))


def _rests(table: Mapping[Label | None, _Cells]) -> Mapping[tuple[str, ServiceId], _Cell]:
    """By a label's name and a service: its viewers outside the values that are plainly hit."""
    rests: dict[tuple[str, ServiceId], _Cell] = {}
    for label, cells in table.items():
        for service_id, cell in cells.items() if label else ():
            assert label
            everyone = table[None][service_id]
            rest = rests.setdefault((label[0], service_id), _Cell(everyone.hit, everyone.clean))
            if _is_plainly_hit(cell):
                rest.hit -= cell.hit
                rest.clean -= cell.clean
    return rests


def _is_plainly_hit(cell: _Cell) -> bool:
    return cell.hit >= MIN_AFFECTED and cell.is_nearly_all


def _gain(cell: _Cell, rest: _Cell | None) -> float:
    """A group's faults surprise only as far as the same service does better outside it."""
    surprise = cell.surprise
    if rest and cell.hit:
        own = _Cell() if _is_plainly_hit(cell) else cell
        hit, clean = rest.hit - own.hit, rest.clean - own.clean
        if hit > 1:
            surprise = min(surprise, cell.votes * log(_HIT * (hit + clean) / (hit - 1)))
    return surprise + cell.misses * _MISS


def _selections(
    cells: _Cells, gains: Mapping[ServiceId, float], price: float, *, whole: bool
) -> Iterator[tuple[float, frozenset[ServiceId] | None]]:
    """With its score: all services, as when a transmitter fails, and the best choice of them."""
    hit, clean = (sum(getattr(cell, n) for cell in cells.values()) for n in ("hit", "clean"))
    if whole and _Cell(hit, clean).is_nearly_all:
        yield sum(gains.values()), None
    fitting = {key for key, cell in cells.items() if cell.is_nearly_all and gains[key] > 0}
    paying = {key for key in fitting if gains[key] > price}
    if paying:
        # Where a whole multiplex has failed, its services with a viewer or two belong to it.
        is_multiplex = sum(cells[key].hit >= MIN_AFFECTED for key in paying) > 1
        proven = {key for key in paying if cells[key].hit > 1} or paying
        chosen = fitting if is_multiplex else proven
        yield sum(gains[key] - price for key in paying), frozenset(chosen)


def _is_member(sighting: Sighting, candidate: _Candidate) -> bool:
    services, label = candidate.services, candidate.label
    on_service = services is None or sighting.service_id in services
    return on_service and (label is None or label in sighting.receiver.labels)


def _is_convincing(members: Sequence[Sighting], label: Label | None) -> bool:
    """False if too few are hit, or if it spares whole labels: then several groups are hit."""
    if len({each.receiver for each in members if each.is_hit}) < MIN_AFFECTED:
        return False
    missed = sum(not each.is_hit for each in members)
    if missed <= (1 - _HIT) * len(members):
        return True
    spared: Counter[str] = Counter()
    for other, cells in _tally(members).items():
        hit, clean = (sum(getattr(cell, n) for cell in cells.values()) for n in ("hit", "clean"))
        if other and other != label and clean >= _MIN_SPARED * max(hit, 1):
            spared[other[0]] += clean
    return 2 * max(spared.values(), default=0) < missed


def _findings(best: _Candidate, members: Sequence[Sighting], is_close: bool) -> Iterator[Finding]:
    """A group is one finding, whatever its services. A source is one for each service."""
    if best.label:
        yield Finding(best.label, best.services, members, is_close)
        return
    viewers = defaultdict(list)
    for each in members:
        viewers[each.service_id].append(each)
    hits = {key: sum(each.is_hit for each in them) for key, them in viewers.items()}
    services = [key for key in viewers if hits[key] >= MIN_AFFECTED]
    # Receivers that do not name their service are most likely watching one of the others.
    for service_id in [key for key in services if key is not None] or services:
        is_few = hits[service_id] <= MIN_AFFECTED
        yield Finding(None, frozenset([service_id]), viewers[service_id], is_close or is_few)
