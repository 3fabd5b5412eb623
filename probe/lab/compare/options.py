"""The choices that a comparison offers."""

from dataclasses import dataclass
from pathlib import Path

from probe.saliency.geometry import FOVEA_DEG


@dataclass(frozen=True, slots=True)
class Options:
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

    @property
    def hides_progress(self) -> bool | None:
        """As tqdm takes it: None shows the bar on a terminal only."""
        return None if self.progress else True
