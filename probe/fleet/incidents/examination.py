"""A census of the whole fleet at one instant, and of an incident's members as time goes on."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from probe.fleet.incidents.audience import Audience
from probe.fleet.incidents.census import Census
from probe.fleet.incidents.explanation import Finding, explain
from probe.fleet.incidents.history import DELIVERY_S, SEAM_S, History, Span, Standing
from probe.fleet.incidents.ledger import Entry

_STILL_HIT = 0.8
"""The share of an incident's receivers that must be faulty for it to go on."""
_STEP_S = 1.0
_MAX_STEPS = 600


def examine(
    audience: Audience, instant_s: float, now_s: float, *, is_patient: bool
) -> tuple[list[Finding], bool]:
    """What is found, and whether more may be once the missing reports are in.

    While `is_patient`, a finding counts only if those reports cannot overturn it.
    """
    receivers = audience.receivers.values()
    unheard = [each for each in receivers if each.is_online and not each.has_reported]
    # Quiet receivers make themselves known by their faults, so those are common among the known.
    known_share = 1 - sum(bool(each.pace.merging_s) for each in unheard) / (len(receivers) + 1)
    rows = [
        (receiver, service_id, answer)
        for receiver in receivers
        for service_id, answer in receiver.during(instant_s, instant_s, now_s).items()
    ]
    if is_patient and 4 * sum(each.is_holding(now_s) for each in unheard) > len(rows):
        return [], True
    census = Census(rows, lambda each: min(audience.chance(each) / known_share, 0.9), unheard)
    if is_patient:
        return settled_findings(census)
    findings = explain(census, census.is_hit, ~census.is_awaited)
    is_doubtful = bool(4 * census.is_awaited.sum() > len(rows))
    return [replace(f, is_close_call=f.is_close_call or is_doubtful) for f in findings], False


def settled_findings(census: Census) -> tuple[list[Finding], bool]:
    """Those that hold whether all the awaited are hit or none, and whether others depend on it."""
    everyone = np.ones(len(census.rows), bool)
    at_worst = explain(census, census.is_hit | census.is_awaited, everyone)
    if not (at_worst and census.is_awaited.any()):
        return at_worst, False
    settled = [
        replace(best, is_close_call=best.is_close_call and worst.is_close_call)
        for best in explain(census, census.is_hit, everyone)
        for worst in at_worst
        if best.label == worst.label and (best.label or best.services == worst.services)
    ]
    return settled, len(settled) < len(at_worst)


def extend(entry: Entry, now_s: float, *, backwards: bool = False) -> bool:
    """Moves its end, or its start, for as long as its receivers were still faulty."""
    sample = entry.sample()
    before = entry.start_s, entry.end_s
    for _ in range(_MAX_STEPS):
        instant_s = entry.start_s - _STEP_S if backwards else entry.end_s + _STEP_S
        if not _was_faulty(entry, sample, instant_s, now_s):
            break
        entry.cover(instant_s, instant_s)
    return before != (entry.start_s, entry.end_s)


def _was_faulty(entry: Entry, sample: Sequence[History], instant_s: float, now_s: float) -> bool:
    faulty = clean = awaited = 0
    for receiver in sample:
        seen = receiver.during(instant_s, instant_s, now_s, SEAM_S)
        for service_id, answer in seen.items():
            if entry.services is None or service_id in entry.services:
                is_late = now_s > instant_s + receiver.pace.interval_s + DELIVERY_S
                faulty += isinstance(answer, Span)
                clean += answer is Standing.CLEAN
                awaited += answer is Standing.AWAITED and not is_late
    return faulty >= max(2, _STILL_HIT * (faulty + clean + awaited))
