"""The choices that a comparison offers, and what the files among them hold."""

from dataclasses import dataclass, field
from pathlib import Path

from probe.arrays import FloatArray
from probe.lab.compare.ewpsnr import RISING_WEIGHTS, load_pooling_weights
from probe.lab.compare.staq.mapping import StaqMapping, load_mapping
from probe.lab.gaze.fixations import RecordedGaze, read_fixations
from probe.saliency.geometry import FOVEA_DEG


@dataclass(frozen=True, slots=True)
class Options:
    """The files that it names are read at once, so that a wrong one fails before any decoding."""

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
    """By default `staq-mapping.json` beside the reference."""
    face_model: Path | None = None
    progress: bool = False

    recorded_gaze: RecordedGaze | None = field(init=False, compare=False)
    weights: FloatArray = field(init=False, compare=False)
    mapping: StaqMapping | None = field(init=False, compare=False)

    def __post_init__(self) -> None:
        gaze, weights, mapping = self.fixations, self.pooling_weights, self.staq_mapping
        contents = {
            "recorded_gaze": read_fixations(gaze) if gaze else None,
            "weights": load_pooling_weights(weights) if weights else RISING_WEIGHTS,
            "mapping": load_mapping(mapping) if mapping else None,
        }
        for name, content in contents.items():
            object.__setattr__(self, name, content)  # the record is frozen

    @property
    def hides_progress(self) -> bool | None:
        """As tqdm takes it: None shows the bar on a terminal only."""
        return None if self.progress else True
