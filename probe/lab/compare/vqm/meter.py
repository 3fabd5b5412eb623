"""VQM, plain and in both of Akamine and Farias's forms, slice by slice and then by segment."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from statistics import fmean

from probe.arrays import FloatArray
from probe.errors import ProbeError
from probe.lab.compare.alignment import Pair
from probe.lab.compare.clip import Outline, TimedFrame
from probe.lab.compare.meters import Reading, Segment
from probe.lab.compare.names import split_name
from probe.lab.compare.sharing import FrameMaps, Latest
from probe.lab.compare.vqm.area import area_of
from probe.lab.compare.vqm.features import Features, saliency_as_ati, slice_features
from probe.lab.compare.vqm.terms import PooledSlice, general_model, pool_slice, weighted_terms

SHORTEST_S = 4.0
_SLICE_S = 0.2
_MOST_SLICES_IN_A_SEGMENT = 75
_ROUNDING = 1e-6


@dataclass(frozen=True, slots=True)
class _Seen:
    """A pair of frames with the saliency maps of each, by weighting."""

    pair: Pair[TimedFrame]
    original_maps: dict[str, FloatArray]
    processed_maps: dict[str, FloatArray]


def slice_length(period_s: float) -> int:
    return math.ceil(_SLICE_S / period_s - _ROUNDING)


def slice_start(number: int, period_s: float) -> int:
    """Slices hold whole frames, so now and then one overlaps the last in order to keep time."""
    return math.ceil(number * _SLICE_S / period_s - _ROUNDING)


class VqmMeter:
    """`processed_saliency` holds the distorted clip's own maps, where a metric needs them."""

    def __init__(
        self,
        names: Sequence[str],
        outline: Outline,
        saliency: Mapping[str, FrameMaps],
        processed_saliency: Mapping[str, FrameMaps],
        originals: Latest[Features],
    ) -> None:
        self._area, self._period_s = area_of(outline.width, outline.height), outline.period_s
        self._saliency, self._processed_saliency = saliency, processed_saliency
        self._originals = originals
        self._recent: deque[_Seen] = deque(maxlen=slice_length(outline.period_s))
        self._before: Pair[TimedFrame] | None = None
        self._count = 0
        self._starts_s: list[float] = []
        self._slices: dict[str, list[PooledSlice]] = {name: [] for name in names}

    def add(self, pair: Pair[TimedFrame]) -> None:
        ours = {name: maps.at(pair.index) for name, maps in self._saliency.items()}
        theirs = {
            name: maps.at(pair.distorted.number) for name, maps in self._processed_saliency.items()
        }
        self._recent.append(_Seen(pair, ours, ours | theirs))
        self._count += 1
        length = slice_length(self._period_s)
        while slice_start(len(self._starts_s), self._period_s) + length == self._count:
            self._add_slice()

    def readings(self) -> dict[str, Reading]:
        if (duration_s := self._count * self._period_s) < SHORTEST_S - _ROUNDING:
            raise ProbeError(
                f"{next(iter(self._slices))} needs at least {SHORTEST_S:g} s, and the clips have "
                f"{duration_s:.2f} s in common; use longer ones, or leave it out"
            )
        return {name: self._reading(slices) for name, slices in self._slices.items()}

    def _add_slice(self) -> None:
        pairs, before = [seen.pair for seen in self._recent], self._before
        original = self._originals.get(
            (pairs[0].index, before.index if before else None),
            lambda: slice_features(
                self._area, [p.reference for p in pairs], before.reference if before else None
            ),
        )
        processed = slice_features(
            self._area, [p.distorted for p in pairs], before.distorted if before else None
        )
        for name, slices in self._slices.items():
            slices.append(self._pooled(*split_name(name), original, processed))
        self._starts_s.append(pairs[0].reference.time_s)
        self._before = pairs[-1]

    def _pooled(
        self, metric: str, weighting: str, original: Features, processed: Features
    ) -> PooledSlice:
        ours = [seen.original_maps[weighting] for seen in self._recent] if weighting else []
        if metric == "vqm":
            return pool_slice(self._area, original, processed, ours)
        theirs = [seen.processed_maps[weighting] for seen in self._recent]
        original = replace(original, ati=saliency_as_ati(self._area, ours))
        processed = replace(processed, ati=saliency_as_ati(self._area, theirs))
        return pool_slice(self._area, original, processed)

    def _reading(self, slices: Sequence[PooledSlice]) -> Reading:
        """Segments are equally long, so that none is too short and their mean is fair."""
        count = math.ceil(len(slices) / _MOST_SLICES_IN_A_SEGMENT)
        segments = []
        for start, stop in pairwise(len(slices) * number // count for number in range(count + 1)):
            terms = weighted_terms(slices[start:stop])
            span_s = round(self._starts_s[start], 6), round((stop - start) * _SLICE_S, 6)
            segments.append(Segment(*span_s, general_model(terms), terms))
        return Reading(fmean(segment.value for segment in segments), {}, segments)
