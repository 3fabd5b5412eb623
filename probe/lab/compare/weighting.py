"""Saliency maps of a reference, one for each of its frames."""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path

from av.video.frame import PictureType

from probe.arrays import FloatArray
from probe.errors import ProbeError, UsageError
from probe.lab.attention import MODELS
from probe.lab.compare.clip import Clip, TimedFrame
from probe.lab.compare.options import Options
from probe.lab.gaze.fixations import Fixations, fixations_of, gaze_weights, read_fixations
from probe.saliency.faces import open_detector
from probe.saliency.tracker import SaliencyTracker
from probe.video.picture import DecodedPicture

_LONGEST_B_RUN = 16


def saliency_maps(reference: Clip, weighting: str, options: Options) -> Iterable[FloatArray]:
    """Attention is judged on the reference, so that it is the same for every distorted copy."""
    outline = reference.outline
    if weighting == "gaze":
        fixations = reference_fixations(reference, options)
        return (
            gaze_weights(fixations, timed.time_s, outline.width, outline.height)
            for timed in reference.frames()
        )
    if weighting in MODELS:
        model = MODELS[weighting]()
    else:
        model = SaliencyTracker(detector=open_detector(options.face_model))
    return map(model.weigh, _pictures(reference.frames(vectors=True), outline.period_s))


def reference_fixations(reference: Clip, options: Options) -> Fixations:
    path = options.fixations or reference.path.with_name("fixations.csv")
    if options.fixations is None and not path.exists():
        raise UsageError(f"this metric needs recorded gaze; pass --fixations, or put it in {path}")
    recorded = options.recorded_gaze or read_fixations(path)
    fixations = fixations_of(recorded, Path(options.fixations_of or reference.path))
    width, height = reference.outline.width, reference.outline.height
    duration_s = reference.outline.duration_s
    if not fixations.any_before(math.inf if duration_s is None else duration_s, width, height):
        raise ProbeError(
            f"no fixation in {path} falls on {reference.path}; give times in milliseconds from "
            f"the first frame, and positions within {width}x{height} pixels"
        )
    return fixations


def _pictures(frames: Iterable[TimedFrame], period_s: float) -> Iterator[DecodedPicture]:
    """B pictures wait for the next I or P picture, which tells how far their vectors reach."""
    waiting: list[TimedFrame] = []
    for timed in frames:
        waiting.append(timed)
        if timed.frame.pict_type != PictureType.B or len(waiting) > _LONGEST_B_RUN:
            yield from _between_references(waiting, period_s)
            waiting = []
    yield from _between_references(waiting, period_s)


def _between_references(run: list[TimedFrame], period_s: float) -> Iterator[DecodedPicture]:
    for timed in run:
        past_s = timed.time_s - run[0].time_s + period_s
        future_s = max(run[-1].time_s - timed.time_s, period_s)
        yield DecodedPicture(timed.frame, timed.time_s, period_s, past_s, future_s)
