"""VQM's seven terms: how features are compared, and pooled over space and then over time."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from probe.arrays import FloatArray
from probe.lab.compare.vqm.area import BLOCK, Area
from probe.lab.compare.vqm.features import SMALL_BLOCK, Features
from probe.video.picture import MACROBLOCK

Pooling = Callable[[FloatArray], float]
PooledSlice = Mapping[str, Sequence[float]]
"""By term, what is left after pooling over space: one value, or for colour one for each frame."""


def level(values: FloatArray, percent: int) -> float:
    """A percentile without interpolation."""
    return float(np.sort(values)[_rank(values, percent)])


def low_mean(values: FloatArray) -> float:
    return float(np.sort(values)[: _rank(values, 5) + 1].mean())


def high_mean(values: FloatArray, percent: int = 95) -> float:
    return float(np.sort(values)[_rank(values, percent) :].mean())


def tail(values: FloatArray) -> float:
    """How far the highest hundredth stands out."""
    return high_mean(values, 99) - level(values, 99)


def deviation(values: FloatArray) -> float:
    return float(values.std(ddof=1)) if len(values) > 1 else 0.0


def _rank(values: FloatArray, percent: int) -> int:
    return ((len(values) - 1) * percent + 50) // 100


def _ratio(original: FloatArray, processed: FloatArray, floor: float) -> FloatArray:
    return np.asarray(np.maximum(processed, floor) / np.maximum(original, floor))


def _loss(original: FloatArray, processed: FloatArray, floor: float = 0) -> FloatArray:
    return np.minimum(_ratio(original, processed, floor) - 1, 0)


def _log_gain(original: FloatArray, processed: FloatArray, floor: float = 0) -> FloatArray:
    return np.maximum(np.log10(_ratio(original, processed, floor)), 0)


def _contrast_motion_gain(original: Features, processed: Features) -> FloatArray:
    ratio = (processed.contrast * processed.ati) / (original.contrast * original.ati)
    return np.maximum(ratio - 1, 0)


def _colour_distance(original: Features, processed: Features) -> FloatArray:
    return np.asarray(np.linalg.norm(processed.colour - original.colour, axis=1))


@dataclass(frozen=True, slots=True)
class Term:
    weight: float
    compare: Callable[[Features, Features], FloatArray]
    over_space: Pooling
    over_time: Pooling
    shaped: Callable[[float], float] = float
    block: int = BLOCK


_lowest_tenth = partial(level, percent=10)

TERMS = {
    "si_loss": Term(-0.2097, lambda o, p: _loss(o.si, p.si, 12), low_mean, _lowest_tenth),
    "hv_loss": Term(
        0.5969, lambda o, p: _loss(o.hv, p.hv), low_mean, np.mean, lambda x: max(x**2 - 0.06, 0)
    ),
    "hv_gain": Term(0.2483, lambda o, p: _log_gain(o.hv, p.hv), high_mean, np.mean),
    "chroma_spread": Term(
        0.0192, _colour_distance, deviation, _lowest_tenth, lambda x: max(x - 0.6, 0)
    ),
    "si_gain": Term(
        -2.3416,
        lambda o, p: _log_gain(o.si, p.si, 8),
        np.mean,
        np.mean,
        lambda x: min(max(x - 0.004, 0), 0.14),
    ),
    "ct_ati_gain": Term(0.0431, _contrast_motion_gain, np.mean, _lowest_tenth, block=SMALL_BLOCK),
    "chroma_extreme": Term(0.0076, _colour_distance, tail, deviation),
}


def pool_slice(
    area: Area, original: Features, processed: Features, saliency: Sequence[FloatArray] = ()
) -> PooledSlice:
    """With a saliency map for each frame, the comparisons are weighted: Akamine's figure 4."""
    pooled = {}
    for name, term in TERMS.items():
        comparison = term.compare(original, processed)
        by_frame = comparison.ndim == 3
        maps = list(comparison) if by_frame else [comparison]
        if saliency:
            seen = saliency if by_frame else [np.mean(saliency, axis=0)]
            maps = [m * _relative(area, s, term.block) for m, s in zip(maps, seen, strict=True)]
        pooled[name] = [float(term.over_space(values.ravel())) for values in maps]
    return pooled


def weighted_terms(slices: Sequence[PooledSlice]) -> dict[str, float]:
    """What each term adds to the score."""
    terms = {}
    for name, term in TERMS.items():
        pooled = term.over_time(np.concatenate([piece[name] for piece in slices]))
        terms[name] = float(term.weight * term.shaped(pooled)) or 0.0  # not -0.0
    return terms


def general_model(terms: Mapping[str, float]) -> float:
    """0 for no damage, and about 1 for the worst that the model was fitted to; at most 1.5."""
    total = max(sum(terms.values()), 0.0)
    return total if total <= 1 else 1.5 * total / (0.5 + total)


def _relative(area: Area, saliency: FloatArray, block: int) -> FloatArray:
    """Weights whose mean is 1, so that a mean over space becomes Akamine's eq. 7."""
    weights = area.block_means(saliency.astype(np.float64), (MACROBLOCK, MACROBLOCK), block)
    return weights / weights.mean() if weights.any() else np.ones_like(weights)
