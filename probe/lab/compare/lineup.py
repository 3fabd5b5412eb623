"""Choose the meters that some metrics need, and refuse what the reference cannot serve."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing

from probe.errors import ProbeError, UsageError
from probe.lab.compare import meters, vmaf
from probe.lab.compare.clip import Clip
from probe.lab.compare.movie import errors as movie
from probe.lab.compare.movie.meter import MovieMeter
from probe.lab.compare.names import (
    EWPSNR_METRICS,
    MOVIE_METRICS,
    PICTURE_METRICS,
    STAQ_METRICS,
    STAQ_OPINIONS,
    VQM_METRICS,
    split_name,
)
from probe.lab.compare.reference import Reference
from probe.lab.compare.sharing import FrameMaps, Latest
from probe.lab.compare.staq.mapping import StaqMapping, load_mapping
from probe.lab.compare.structure import smallest_side
from probe.lab.compare.vqm import area as vqm
from probe.lab.compare.vqm.features import Features
from probe.lab.compare.vqm.meter import VqmMeter
from probe.lab.compare.weighting import reference_fixations, saliency_maps

_SMALLEST_SIDES = {
    **{metric: smallest_side(scales) for metric, scales in meters.SCALES_NEEDED.items()},
    **dict.fromkeys(VQM_METRICS, vqm.SMALLEST_SIDE),
    **dict.fromkeys(MOVIE_METRICS, movie.SMALLEST_SIDE),
    "vmaf": vmaf.SMALLEST_SIDE,
}


class Lineup:
    """Makes the meters for each distorted clip. They share what they learn of the reference."""

    def __init__(self, reference: Reference, names: Sequence[str]) -> None:
        self._reference, self._names = reference, names
        for name in names:
            _check_size(reference, name)
        self._saliency = {w: FrameMaps(reference.saliency(w)) for w in _weightings(names)}
        self._vqm_originals: Latest[Features] = Latest()
        self._movie_originals: Latest[movie.Original] = Latest()

    def meters(self, distorted: Clip, stack: ExitStack) -> Iterator[meters.Meter]:
        reference, options = self._reference, self._reference.options
        if names := self._among(PICTURE_METRICS):
            yield meters.PictureMeter(names, self._maps(names), options.every)
        if self._among(["vmaf"]):
            libvmaf = stack.enter_context(closing(vmaf.VmafFilter(options.every)))
            yield meters.VmafMeter(libvmaf, options.every)
        if names := self._among(VQM_METRICS):
            maps = self._maps(names), self._own_maps(distorted)
            yield VqmMeter(names, reference.outline, *maps, self._vqm_originals)
        if names := self._among(MOVIE_METRICS):
            yield MovieMeter(names, self._maps(names), self._movie_originals, options.every)
        if self._among(EWPSNR_METRICS):
            weights, fixations = options.weights, reference_fixations(reference.clip, options)
            yield meters.EwpsnrMeter(fixations, options.fovea_deg, weights, options.every)
        if names := self._among(STAQ_METRICS):
            mappings = {n: _staq_mapping(reference, n) for n in names if n in STAQ_OPINIONS}
            yield meters.StaqMeter(reference.features, mappings)

    def _among(self, metrics: Sequence[str]) -> list[str]:
        return [name for name in self._names if split_name(name)[0] in metrics]

    def _maps(self, names: Sequence[str]) -> dict[str, FrameMaps]:
        return {weighting: self._saliency[weighting] for weighting in _weightings(names)}

    def _own_maps(self, distorted: Clip) -> dict[str, FrameMaps]:
        """Each clip has its own ATI, and so its own map instead. Gaze is recorded on one only."""
        return {
            weighting: FrameMaps(saliency_maps(distorted, weighting, self._reference.options))
            for weighting in _weightings(self._among(["vqm-ati"]))
            if weighting != "gaze"
        }


def _weightings(names: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(weighting for _, weighting in map(split_name, names) if weighting))


def _check_size(reference: Reference, name: str) -> None:
    if name in STAQ_METRICS:  # which alone need no video
        return
    outline, pixels = reference.clip.outline, _SMALLEST_SIDES.get(split_name(name)[0], 1)
    if min(outline.width, outline.height) < pixels:
        raise ProbeError(
            f"{name} needs pictures of at least {pixels}x{pixels}, and these are "
            f"{outline.width}x{outline.height}; leave it out"
        )


def _staq_mapping(reference: Reference, name: str) -> StaqMapping:
    score = STAQ_OPINIONS[name]
    if reference.options.mapping_of is not None:
        return reference.options.mapping_of(score)
    beside = reference.path.with_name(f"{score}-mapping.json")
    if not beside.exists():
        raise UsageError(
            f"{name} needs --staq-mapping, or a mapping in {beside}; "
            "make one from opinion scores with 'compare --fit'"
        )
    return load_mapping(beside, score)
