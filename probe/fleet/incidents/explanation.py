"""Which services and labels explain the faults of one instant.

A candidate is a set of services, within one label or the whole fleet. Its score is the logarithm
of how much likelier the census is if it hit nine in ten of its members than by chance, less a
price for each choice that was made in picking it. The best is taken, its members are set aside,
and the search repeats. So a transmitter beats its region unless the rest of the region is hit too.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import log

import numpy as np
from numpy.typing import NDArray

from probe.fleet.incidents.census import Census
from probe.fleet.incidents.history import History, Span
from probe.fleet.incidents.records import Label, ServiceId

MIN_AFFECTED = 3
_NEARLY_ALL = 0.7
_HIT = 0.9
MISS = log(1 - _HIT)
_SIGNIFICANT = log(8640 * 100)
"""Chance reaches this score in at most one of so many windows of 10 s: once in 100 days."""
_CLOSE_CALL = log(20)
_LABEL_PRICE = 0.5
"""Added to the logarithm of the number of labels, so that a source wins a tie."""
_MOST_DOUBT = 4.0
_MIN_SPARED = 4
_MAX_ROUNDS = 16
_FLEET = 0
"""In the place of a label's number."""

_Mask = NDArray[np.bool_]
_Table = NDArray[np.float64]
"""By label and service."""


@dataclass(frozen=True, slots=True)
class Finding:
    label: Label | None
    """None for a source."""
    services: frozenset[ServiceId] | None
    """None for all."""
    watching: Sequence[History]
    faults: Sequence[Span]
    is_close_call: bool


@dataclass(frozen=True, slots=True)
class _Candidate:
    label: int
    services: _Mask
    score: float
    price: float
    size: float
    """How many have the label, on any service."""


def explain(census: Census, is_hit: _Mask, counts: _Mask) -> list[Finding]:
    """Of the rows that `counts`, `is_hit` says which to take as faulty."""
    findings: list[Finding] = []
    for _ in range(_MAX_ROUNDS):
        search = _Search(census, is_hit & counts, ~is_hit & counts)
        ranked = search.candidates()
        best = next((each for each in ranked if search.is_convincing(each)), None)
        if best is None:
            break
        rivals = (other for other in ranked if other.size != best.size)
        is_close = any(0 <= best.score - other.score < _CLOSE_CALL for other in rivals)
        findings += search.findings(best, is_close)
        counts = counts & ~search.members(best)
    return findings


class _Search:
    def __init__(self, census: Census, is_hit: _Mask, is_clean: _Mask) -> None:
        self._census, self._is_hit, self._is_clean = census, is_hit, is_clean
        self._surprise = census.vote * np.log(_HIT / census.chance)
        self._hit, self._clean = self._tally(is_hit), self._tally(is_clean)

    def candidates(self) -> list[_Candidate]:
        """The significant ones, best first. Of equals, the narrower label."""
        census, hit, clean = self._census, self._hit, self._clean
        gains = self._tally(self._is_hit, self._surprise)
        gains += MISS * self._tally(self._is_clean, census.vote)
        found = []
        hopeful = np.where(hit >= _NEARLY_ALL * (hit + clean), gains.clip(0), 0).sum(axis=1)
        for label in map(int, np.flatnonzero(np.maximum(hopeful, gains.sum(1)) >= _SIGNIFICANT)):
            label_price = 0.0 if label == _FLEET else log(census.label_count) + _LABEL_PRICE
            for services, gain, price in self._selections(label, gains[label]):
                if (score := gain - price - label_price) >= _SIGNIFICANT:
                    # One that has said nothing is not hit, and may be a member.
                    unheard = census.unheard[label]
                    doubt = min(2 * log(1 + unheard), _MOST_DOUBT)
                    size = hit[label].sum() + clean[label].sum() + unheard
                    found.append(
                        _Candidate(label, services, score - doubt, price + label_price, size)
                    )
        return sorted(found, key=lambda c: (-round(c.score, 6), c.size, census.labels[c.label]))

    def members(self, candidate: _Candidate) -> _Mask:
        on_service: _Mask = candidate.services[self._census.service]
        return on_service & self._has(candidate.label) & (self._is_hit | self._is_clean)

    def is_convincing(self, candidate: _Candidate) -> bool:
        members = self.members(candidate)
        hit = members & self._is_hit
        return (
            len(np.unique(self._census.owner[hit])) >= MIN_AFFECTED
            and not self._spares_whole_labels(members)
            and self._stands_out(candidate, members)
        )

    def findings(self, best: _Candidate, is_close: bool) -> Iterator[Finding]:
        """A group is one finding, whatever its services. A source is one for each service."""
        census, members = self._census, self.members(best)
        chosen = [int(n) for n in np.flatnonzero(best.services)]
        if best.label != _FLEET:
            services = None if best.services.all() else [census.services[n] for n in chosen]
            yield self._finding(census.labels[best.label], services, members, is_close)
            return
        chosen = [n for n in chosen if self._hit[_FLEET, n] >= MIN_AFFECTED]
        # Receivers that do not name their service are most likely watching one of the others.
        for n in [n for n in chosen if census.services[n] is not None] or chosen:
            is_few = self._hit[_FLEET, n] == MIN_AFFECTED
            viewers = members & (census.service == n)
            yield self._finding(None, [census.services[n]], viewers, is_close or bool(is_few))

    def _selections(self, label: int, gains: _Table) -> Iterator[tuple[_Mask, float, float]]:
        """With gain and price: all services, as when a transmitter fails, and the best few."""
        hit, clean = self._hit[label], self._clean[label]
        if label != _FLEET and hit.sum() >= _NEARLY_ALL * (hit.sum() + clean.sum()):
            yield np.ones(len(hit), bool), gains.sum(), 0.0
        fits = (hit >= _NEARLY_ALL * (hit + clean)) & (gains > 0)
        fits[0] = False
        if not fits.any():
            return
        order = np.argsort(np.where(fits, -gains, np.inf))[: fits.sum()]
        # Choosing k of n costs log(n choose k).
        taken = np.arange(1, len(order) + 1)
        choices = np.count_nonzero(hit + clean)
        prices = np.cumsum(np.log(np.maximum((choices + 1 - taken) / taken, 1)))
        totals = np.cumsum(gains[order])
        best = int(np.argmax(totals - prices))
        chosen = np.isin(np.arange(len(hit)), order[: best + 1])
        # Where a whole multiplex has failed, its services with a viewer or two belong to it.
        is_multiplex = np.sum(hit[chosen] >= MIN_AFFECTED) > 1
        yield fits if is_multiplex else chosen, totals[best], prices[best]

    def _finding(
        self, label: Label | None, services: list[ServiceId] | None, members: _Mask, is_close: bool
    ) -> Finding:
        rows = [self._census.rows[n] for n in np.flatnonzero(members).tolist()]
        faults = [answer for _, _, answer in rows if isinstance(answer, Span)]
        kept = None if services is None else frozenset(services)
        return Finding(label, kept, [row[0] for row in rows], faults, is_close)

    def _spares_whole_labels(self, members: _Mask) -> bool:
        """If most of its misses lie in labels that have few hits, several groups are hit."""
        missed = np.sum(members & self._is_clean)
        if missed <= (1 - _HIT) * members.sum():
            return False
        hit, clean = (self._tally(members & side).sum(axis=1) for side in self._sides)
        is_spared = clean >= _MIN_SPARED * np.maximum(hit, 1)
        in_spared = is_spared[self._census.label] & (self._census.label > 0)
        return bool(2 * np.sum(in_spared.any(axis=1) & members & self._is_clean) >= missed)

    def _stands_out(self, candidate: _Candidate, members: _Mask) -> bool:
        """Whether it is still significant beside the fleet, and beside each label that holds it.

        When half of a region is hit, some transmitter in it is nearly all hit by luck, and so is
        some service with few viewers.
        """
        census, hit = self._census, members & self._is_hit
        outside = ~members
        if candidate.label != _FLEET:
            outside &= candidate.services[census.service] & ~self._in_hit_siblings(candidate)
        held = self._tally(hit).sum(axis=1)
        misses = MISS * census.vote[members & self._is_clean].sum()
        for around in map(int, np.flatnonzero(held >= _NEARLY_ALL * hit.sum())):
            hits, cleans = (np.sum(outside & self._has(around) & side) for side in self._sides)
            if hits > 1:
                most = census.vote[hit] * log(_HIT * (hits + cleans) / (hits - 1))
                gain = np.minimum(self._surprise[hit], most).sum() + misses
                if gain - candidate.price < _SIGNIFICANT:
                    return False
        return True

    def _in_hit_siblings(self, candidate: _Candidate) -> _Mask:
        """Other values of its label that are nearly all hit too, and so are no fair comparison."""
        census = self._census
        hit, clean = (t[:, candidate.services].sum(axis=1) for t in (self._hit, self._clean))
        name = census.labels[candidate.label][0]
        is_sibling = np.array([other == name for other, _ in census.labels])
        is_out = is_sibling & (hit >= MIN_AFFECTED) & (hit >= _MIN_SPARED * clean)
        return np.asarray(is_out[census.label].any(axis=1))

    @property
    def _sides(self) -> tuple[_Mask, _Mask]:
        return self._is_hit, self._is_clean

    def _has(self, label: int) -> _Mask:
        return np.asarray((self._census.label == label).any(axis=1) | (label == _FLEET))

    def _tally(self, rows: _Mask, weights: _Table | None = None) -> _Table:
        census = self._census
        shape = len(census.labels), len(census.services)
        service, label = census.service[rows], census.label[rows]
        weight = np.ones(len(service)) if weights is None else weights[rows]
        cells = (label * shape[1] + service[:, None]).ravel()
        sums = np.bincount(cells, np.repeat(weight, label.shape[1]), shape[0] * shape[1])
        table = sums.astype(float).reshape(shape)
        table[_FLEET] = np.bincount(service, weight, shape[1])
        return table
