"""A census of the whole fleet at one instant, and of an incident's members as time goes on."""

from collections.abc import Sequence
from dataclasses import replace

from probe.fleet.incidents.audience import Audience
from probe.fleet.incidents.explanation import Finding, Sighting, explain
from probe.fleet.incidents.history import DELIVERY_S, History, Span, Standing
from probe.fleet.incidents.ledger import Entry

_STILL_HIT = 0.8
"""The share of an incident's receivers that must be faulty for it to go on."""
_STEP_S = 1.0
_SEAM_S = 0.2
"""One interval need not end exactly where the next begins."""
_SAMPLE = 100
_MAX_STEPS = 600


def examine(
    audience: Audience, instant_s: float, now_s: float, *, is_patient: bool
) -> tuple[list[Finding], bool]:
    """What is found, and whether more may be once the missing reports are in.

    While `is_patient`, a finding counts only if those reports cannot overturn it.
    """
    known, awaited, unknown = _census(audience, instant_s, now_s)
    if not (awaited and is_patient):
        findings = explain(known, unknown)
        is_doubtful = 3 * len(awaited) > len(known)
        return [replace(f, is_close_call=f.is_close_call or is_doubtful) for f in findings], False
    return settled_findings(known, awaited, unknown)


def settled_findings(
    known: Sequence[Sighting], awaited: Sequence[Sighting], unknown: Sequence[History] = ()
) -> tuple[list[Finding], bool]:
    """Those that hold whether all of `awaited` are hit or none, and whether others depend on it."""
    at_worst = explain([*known, *awaited], unknown)
    if not at_worst:
        return [], False
    at_best = explain([*known, *(replace(each, is_hit=False) for each in awaited)], unknown)
    settled = [
        replace(best, is_close_call=best.is_close_call and worst.is_close_call)
        for best in at_best
        for worst in at_worst
        if best.label == worst.label and (best.label or best.services == worst.services)
    ]
    return settled, len(settled) < len(at_worst)


def extend(entry: Entry, now_s: float, *, backwards: bool = False) -> bool:
    """Moves its end, or its start, for as long as its receivers were still faulty."""
    sample = entry.sample(_SAMPLE)
    before = entry.start_s, entry.end_s
    for _ in range(_MAX_STEPS):
        instant_s = entry.start_s - _STEP_S if backwards else entry.end_s + _STEP_S
        if not _was_faulty(entry, sample, instant_s, now_s):
            break
        entry.cover(instant_s, instant_s)
    return before != (entry.start_s, entry.end_s)


def _census(
    audience: Audience, instant_s: float, now_s: float
) -> tuple[list[Sighting], list[Sighting], list[History]]:
    """What is known; the missing reports, each as if it were faulty; and who has sent none yet."""
    receivers = audience.receivers.values()
    unknown = [each for each in receivers if each.is_online and not each.has_reported]
    # Quiet receivers make themselves known by their faults, so those are common among the known.
    known_share = 1 - sum(each.is_quiet for each in unknown) / len(receivers)
    known: list[Sighting] = []
    awaited: list[Sighting] = []
    for receiver in receivers:
        seen = receiver.during(instant_s, instant_s, now_s)
        clean = sum(answer is Standing.CLEAN for answer in seen.values())
        for service_id, answer in seen.items():
            if answer is Standing.CLEAN:
                known.append(Sighting(receiver, service_id, False, weight=1 / clean))
                continue
            fault = answer if isinstance(answer, Span) else None
            chance = min(audience.chance(receiver) / known_share, 0.9)
            sighting = Sighting(receiver, service_id, True, fault, chance, 1 / (len(seen) - clean))
            (known if fault else awaited).append(sighting)
    return known, awaited, unknown


def _was_faulty(entry: Entry, sample: Sequence[History], instant_s: float, now_s: float) -> bool:
    faulty = clean = awaited = 0
    for receiver in sample:
        seen = receiver.during(instant_s, instant_s, now_s, _SEAM_S)
        for service_id, answer in seen.items():
            if entry.services is None or service_id is None or service_id in entry.services:
                is_late = now_s > instant_s + receiver.interval_s + DELIVERY_S
                faulty += isinstance(answer, Span)
                clean += answer is Standing.CLEAN
                awaited += answer is Standing.AWAITED and not is_late
    return faulty >= max(2, _STILL_HIT * (faulty + clean + awaited))
