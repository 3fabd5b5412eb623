"""A cheap look at whether a fault has company, since most have none.

Each circle round the fault gets Wald's sequential test of "half of its members are hit" against
"only chance". A few clean members end it, so a lone fault costs little in a fleet of any size.
"""

from dataclasses import dataclass, field
from itertools import islice, pairwise
from math import log

from probe.fleet.incidents.audience import ANY, Audience, Circle, circles_round
from probe.fleet.incidents.explanation import MIN_AFFECTED, MISS
from probe.fleet.incidents.history import Span, Standing
from probe.fleet.incidents.records import Label

_ASKED = 32
_HALF = log(0.5)
_ENOUGH_AGAINST, _ENOUGH_FOR = -3.0, 11.0
_ENOUGH_WHEN_SCATTERED = 22.0
"""Logarithms of the likelihood ratio."""
_AWAITED_WORTH = 5.0
"""About what a member's fault would add."""


@dataclass(slots=True)
class Poll:
    company: list[Span] = field(default_factory=list)
    """Unexplained faults that are too many for chance. Or none."""
    is_early: bool = False
    """The reports that would tell are still to come."""
    clean_viewers: int = 0
    """Of the same service, among those asked."""


def poll(fault: Span, audience: Audience, now_s: float) -> Poll:
    result = Poll()
    for circle in circles_round((fault.service_id,), fault.receiver.labels):
        company, evidence, clean, awaited = _ask(circle, fault, audience, now_s)
        if circle[1] is None:
            result.clean_viewers = clean
        if len(company) >= MIN_AFFECTED and evidence >= _ENOUGH_FOR:
            result.company = company
            break
        could_tell = evidence + awaited * _AWAITED_WORTH >= _ENOUGH_FOR
        if awaited > clean and could_tell and len(company) + awaited >= MIN_AFFECTED:
            result.is_early = True
            if 2 * awaited > _ASKED:
                break
    for label in fault.receiver.labels:
        result.company = result.company or _scattered_company(fault, label, audience)
    return result


def busiest_instant(company: list[Span]) -> float:
    """The middle of the time that most of them cover."""
    edges = [(span.start_s - span.receiver.tolerance_s, -1) for span in company]
    edges += [(span.end_s + span.receiver.tolerance_s, 1) for span in company]
    edges.sort()
    depth, best = 0, (0, 0.0, 0.0)
    for (time_s, ends), (next_s, _) in pairwise(edges):
        depth -= ends
        best = max(best, (depth, next_s - time_s, (time_s + next_s) / 2))
    return best[2]


def _ask(
    circle: Circle, fault: Span, audience: Audience, now_s: float
) -> tuple[list[Span], float, int, int]:
    """The faults found, the evidence that they give, and how many are clean and awaited."""
    start_s, end_s, service_id = fault.start_s, fault.end_s, circle[0]
    company, evidence, clean, awaited = [fault], 0.0, 0, 0
    others = (each for each in audience.circle(circle) if each is not fault.receiver)
    for member in islice((m for m in others if m.is_online or m.silent_at_s > start_s), _ASKED):
        seen = member.during(start_s, end_s, now_s)
        answer = max(seen.values(), key=_gravity) if service_id == ANY and seen else None
        answer = answer if service_id == ANY else seen.get(service_id)
        if answer is Standing.CLEAN:
            clean += 1
            evidence += _HALF
            if evidence <= _ENOUGH_AGAINST and not awaited:
                break
        elif answer is Standing.AWAITED:
            awaited += 1
        elif isinstance(answer, Span) and not answer.is_explained:
            company.append(answer)
            evidence += _HALF - log(audience.chance(member))
    return company, evidence + _HALF - log(audience.chance(fault.receiver)), clean, awaited


def _scattered_company(fault: Span, label: Label, audience: Audience) -> list[Span]:
    """A small transmitter's multiplex may have a viewer or two on each service, and no circle."""
    if fault not in (rare := audience.rare_faults(label)):
        return []
    near = {
        other.receiver: other
        for other in rare
        if not other.is_explained and other.start_s <= fault.end_s and fault.start_s <= other.end_s
    }
    services = {other.service_id for other in near.values()}
    spared = sum(len(audience.circle((each, label))) for each in services) - len(near)
    evidence = MISS * spared - sum(log(audience.chance(receiver)) for receiver in near)
    return list(near.values()) if evidence >= _ENOUGH_WHEN_SCATTERED else []


def _gravity(answer: Span | Standing) -> tuple[bool, bool]:
    return isinstance(answer, Span), answer is Standing.AWAITED
