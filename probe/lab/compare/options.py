"""The choices that a comparison offers, and what the files among them hold."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial
from pathlib import Path

from probe.arrays import FloatArray
from probe.lab.compare.ewpsnr import RISING_WEIGHTS, load_pooling_weights
from probe.lab.compare.staq.mapping import StaqMapping, load_mapping
from probe.lab.gaze.fixations import RecordedGaze, read_fixations
from probe.runtime.user_files import FIT, SHEET, check_size
from probe.saliency.geometry import FOVEA_DEG


@dataclass(frozen=True)
class Options:
    """A file that it names is read once, and only if a metric needs it."""

    pid: int | None = None
    offset_s: float | None = None
    """The reference's time at the first distorted frame; None to find it."""
    shortest: bool = False
    """Stop at the distorted clip's end, where otherwise its last picture stays."""
    every: int = 1
    fixations: Path | None = None
    """By default `fixations.csv` beside the reference."""
    fixations_of: str | None = None
    """The reference's name in that file, if it is not the file's name."""
    fovea_deg: float = FOVEA_DEG
    pooling_weights: Path | None = None
    staq_mapping: Path | None = None
    """By default `staq-mapping.json`, or `staq-mended-mapping.json`, beside the reference."""
    face_model: Path | None = None
    progress: bool = False

    def __post_init__(self) -> None:
        named = (self.fixations, SHEET), (self.pooling_weights, FIT), (self.staq_mapping, FIT)
        for path, kind in named:
            if path:
                check_size(path, kind)

    @cached_property
    def recorded_gaze(self) -> RecordedGaze | None:
        return read_fixations(self.fixations) if self.fixations else None

    @cached_property
    def weights(self) -> FloatArray:
        path = self.pooling_weights
        return load_pooling_weights(path) if path else RISING_WEIGHTS

    @cached_property
    def mapping_of(self) -> Callable[[str], StaqMapping] | None:
        """It takes the name of the score to be mapped."""
        return cache(partial(load_mapping, self.staq_mapping)) if self.staq_mapping else None

    @property
    def hides_progress(self) -> bool | None:
        """As tqdm takes it: None shows the bar on a terminal only."""
        return None if self.progress else True
