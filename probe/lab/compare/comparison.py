"""Stream the pairs of frames through the meters that the chosen metrics need."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

from probe.errors import ProbeError, UsageError
from probe.lab.compare import meters, vmaf
from probe.lab.compare.alignment import check_match, paired, placed_frames
from probe.lab.compare.clip import open_clip
from probe.lab.compare.names import (
    EWPSNR_METRICS,
    PICTURE_METRICS,
    STAQ_METRICS,
    WEIGHTED_METRICS,
    known_metrics,
)
from probe.lab.compare.options import Options
from probe.lab.compare.reference import Reference
from probe.lab.compare.staq.mapping import StaqMapping, load_mapping
from probe.lab.compare.structure import smallest_side
from probe.lab.compare.weighting import reference_fixations

_log = logging.getLogger(__name__)
_NOTABLE_FREEZE_S = 1.0


@dataclass(frozen=True, slots=True)
class ComparedFrame:
    index: int
    time_s: float
    lost: bool


@dataclass(frozen=True, slots=True)
class Comparison:
    readings: dict[str, meters.Reading]
    frames: list[ComparedFrame]
    """The reference's frames from the one at which the distorted clip has its first picture."""
    motion_class: int | None
    """STAQ's class of the reference, if a STAQ metric was asked for."""

    @property
    def metrics(self) -> dict[str, float]:
        return {name: reading.value for name, reading in self.readings.items()}


def measure(
    reference: Path, distorted: Path, metrics: Sequence[str], options: Options | None = None
) -> dict[str, float]:
    """Each metric's value for a whole clip."""
    names = known_metrics(metrics)
    return compare(Reference(reference, options or Options()), distorted, names).metrics


def compare(reference: Reference, distorted: Path, metrics: Sequence[str]) -> Comparison:
    """Score `distorted` under the reference's options."""
    names, options, outline = known_metrics(metrics), reference.options, reference.outline
    clip = open_clip(distorted, reference.pid, insist=False)
    check_match(outline, clip)
    frames, frozen_s = [], 0.0
    with ExitStack() as stack:
        chosen = list(_meters(reference, names, stack))  # they read files, so before the search
        placed = placed_frames(outline, reference.sketches(), clip, options.offset_s)
        for pair in paired(reference.moments(), placed, outline.period_s):
            if pair.ended and options.shortest:
                break
            frames.append(ComparedFrame(pair.index, pair.reference.time_s, pair.lost))
            frozen_s += pair.ended * outline.period_s
            for meter in chosen:
                meter.add(pair)
        if all(frame.lost for frame in frames):
            raise ProbeError(
                f"no frame of {distorted} falls within the reference; "
                "say with --offset where in the reference it begins"
            )
        readings = {name: r for meter in chosen for name, r in meter.readings().items()}
    if frames[0].index:
        _log.warning("%s begins %d frames late; those are not scored", distorted, frames[0].index)
    if frozen_s > _NOTABLE_FREEZE_S:
        _log.warning(
            "%s ends %.1f s early, which is scored as a freeze; --shortest leaves that out",
            *(distorted, frozen_s),
        )
    motion_class = reference.features.motion_class if "staq" in readings else None
    return Comparison({name: readings[name] for name in names}, frames, motion_class)


def _meters(reference: Reference, names: list[str], stack: ExitStack) -> Iterator[meters.Meter]:
    options = reference.options
    if plain := [name for name in names if name in PICTURE_METRICS or name in WEIGHTED_METRICS]:
        yield _picture_meter(reference, plain)
    if "vmaf" in names:
        _require_side(reference, "vmaf", vmaf.SMALLEST_SIDE)
        libvmaf = stack.enter_context(closing(vmaf.VmafFilter(options.every)))
        yield meters.VmafMeter(libvmaf, options.every)
    if set(names) & set(EWPSNR_METRICS):
        weights, fixations = options.weights, reference_fixations(reference.clip, options)
        yield meters.EwpsnrMeter(fixations, options.fovea_deg, weights, options.every)
    if set(names) & set(STAQ_METRICS):
        mapping = _staq_mapping(reference) if "staq-mos" in names else None
        yield meters.StaqMeter(reference.features, mapping)


def _picture_meter(reference: Reference, names: list[str]) -> meters.PictureMeter:
    saliency = {}
    for name in names:
        metric, weighting = WEIGHTED_METRICS.get(name, (name, ""))
        scales = meters.SCALES_NEEDED.get(metric)
        _require_side(reference, name, smallest_side(scales) if scales else 1)
        if weighting and weighting not in saliency:
            saliency[weighting] = reference.saliency(weighting)
    return meters.PictureMeter(names, saliency, reference.options.every)


def _staq_mapping(reference: Reference) -> StaqMapping:
    if reference.options.mapping is not None:
        return reference.options.mapping
    beside = reference.path.with_name("staq-mapping.json")
    if not beside.exists():
        raise UsageError(
            f"staq-mos needs --staq-mapping, or a mapping in {beside}; "
            "make one from opinion scores with 'compare --fit'"
        )
    return load_mapping(beside)


def _require_side(reference: Reference, metric: str, pixels: int) -> None:
    outline = reference.clip.outline
    if min(outline.width, outline.height) < pixels:
        raise ProbeError(
            f"{metric} needs pictures of at least {pixels}x{pixels}, and these are "
            f"{outline.width}x{outline.height}; leave it out"
        )
