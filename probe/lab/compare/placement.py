"""Where in the reference the distorted frames belong, judged on sketches."""

from collections.abc import Sequence

import numpy as np

from probe.arrays import FloatArray, IntArray
from probe.lab.compare.sketches import Sketch, patterns, unlikeness

# Costs are in the units of `unlikeness`: 0.7 is twice the squared difference.
_CLEARLY_BETTER = 0.7
_SLIGHTLY_BETTER = 0.05
_GAP_COST = 2.0
_OVERHANG_COST = 2.0
_SPARE_LAG = 50
_LONGEST_LAG = 1500


def best_offset_s(
    reference: Sequence[Sketch],
    distorted: Sequence[Sketch],
    expected_s: Sequence[float],
    period_s: float,
) -> float:
    """The reference's time at the first distorted frame.

    The first of `expected_s` holds unless the pictures speak for another of them, or clearly
    for an offset that nothing led us to expect.
    """
    ours, theirs = (np.array([s.time_s for s in clip]) for clip in (reference, distorted))
    our_patterns = patterns(reference)
    costs = np.array([unlikeness(our_patterns, pattern) for pattern in patterns(distorted)])
    # Against its usual cost, a ruined frame or one that meets nothing speaks for no offset.
    costs -= np.median(costs, axis=1, keepdims=True)

    def cost(offset_s: float) -> float:
        wanted = theirs + offset_s
        nearest = np.searchsorted(ours, wanted - period_s / 2).clip(max=len(ours) - 1)
        met = np.abs(ours[nearest] - wanted) <= period_s / 2
        return float(costs[met, nearest[met]].sum() / min(costs.shape)) if met.any() else np.inf

    offsets = np.subtract.outer(ours, theirs).ravel()
    distinct = np.unique(np.round(2 * offsets / period_s), return_index=True)[1]
    handicaps = {float(offset): _CLEARLY_BETTER for offset in offsets[distinct]}
    handicaps |= dict.fromkeys(expected_s, _SLIGHTLY_BETTER) | {expected_s[0]: 0.0}
    return min(handicaps, key=lambda offset: (cost(offset) + handicaps[offset], abs(offset)))


def matching_indices(reference: FloatArray, distorted: FloatArray) -> IntArray:
    """For each distorted pattern the index of its reference frame, which may lie off either end.

    Clips of one length are paired in order. Otherwise this is the cheapest path on which the
    distorted clip only ever falls further behind, as it does with each frame lost.
    """
    missing = len(reference) - len(distorted)
    if missing == 0:
        return np.arange(len(distorted))
    reach = int(np.clip(missing, -_LONGEST_LAG, _LONGEST_LAG))
    lags = np.arange(min(reach, 0) - _SPARE_LAG, max(reach, 0) + _SPARE_LAG + 1)
    states = np.arange(len(lags))
    totals = np.where(lags == 0, 0.0, _GAP_COST)
    origins = np.empty((len(distorted), len(lags)), np.int16)
    for index, pattern in enumerate(distorted):
        cheapest = np.minimum.accumulate(totals)
        cheapest_state = np.maximum.accumulate(np.where(totals == cheapest, states, 0))
        origins[index] = np.where(totals <= cheapest + _GAP_COST, states, cheapest_state)
        totals = np.minimum(totals, cheapest + _GAP_COST)
        totals += _match_costs(reference, pattern, index + lags)
    state = int(np.argmin(totals))
    path = np.empty(len(distorted), np.int64)
    for index in reversed(range(len(distorted))):
        path[index] = index + lags[state]
        state = int(origins[index, state])
    return path


def _match_costs(reference: FloatArray, pattern: FloatArray, indices: IntArray) -> FloatArray:
    inside = (indices >= 0) & (indices < len(reference))
    costs = np.full(len(indices), _OVERHANG_COST)
    if inside.any():
        found = unlikeness(reference[indices[inside]], pattern)
        costs[inside] = found - found.min()
    return costs
