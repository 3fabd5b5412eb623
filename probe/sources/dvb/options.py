"""The `[dvb]` table of the configuration."""

from dataclasses import dataclass

OUTPUTS = ("demux", "dvr")
FEWEST_FILTERS = 3
"""The PAT, a PMT and the video."""


@dataclass(frozen=True, slots=True)
class TapOptions:
    filters: int = 4
    output: str = "demux"
    turn_s: float = 30.0
