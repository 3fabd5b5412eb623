"""What a caller chooses about the analysis."""

from dataclasses import dataclass
from pathlib import Path

DECODE_MODES = ("always", "on-loss", "partial", "never")


@dataclass(frozen=True, slots=True)
class Settings:
    service_id: int | None = None
    decode: str = "on-loss"
    saliency: str = "default"
    face_model: Path | None = None
    faces: bool = True
    mos_table: Path | None = None
    pooling: str | None = None
    audit_interval_s: float = 60
    """Zero turns the audit off."""
    keep_maps: bool = False
    """Hand on `FrameMaps` with each decoded frame, clean ones too."""
    keep_thumbnails: bool = False
    """Hand on `FrameMaps`, with a picture, with each damaged frame."""
    jpeg_bytes: int = 0
    """The most that a picture for evidence may take. With 0 the daemon's worker makes none."""
