"""A panel's opinion scores, one row for each rated clip."""

from dataclasses import dataclass
from pathlib import Path

from probe.arrays import FloatArray
from probe.errors import ProbeError, UsageError
from probe.lab.mos.curve import TOLERANCE, Scale
from probe.lab.sheet import Sheet, column_name, label, read_sheet
from probe.quality.mos_table import BEST_MOS, WORST_MOS

MOST_RATINGS = 3000
"""The similarity of every pair is held in memory."""

_DESCRIPTIONS = ("clip", "reference", "content", "ci95")


@dataclass(frozen=True, slots=True)
class Ratings:
    sheet: Sheet
    score_column: str
    scale: Scale
    mos: FloatArray
    """The scores, moved to the scale of 1 to 5."""
    contents: list[str] | None

    def files(self, column: str) -> list[Path]:
        """A column of existing files, named relative to the sheet."""
        paths = [self.sheet.path.parent / n.replace("\\", "/") for n in self.sheet.texts(column)]
        for index, path in enumerate(paths):
            if not path.is_file():
                raise self.sheet.error(index, f"there is no file {path}; check '{column}'")
        return paths

    def metric_columns(self) -> list[str]:
        taken = ("", self.score_column, *_DESCRIPTIONS)
        return [c for c in self.sheet.columns if c not in taken and self.sheet.is_numeric(c)]

    def tolerance(self) -> FloatArray | float:
        """The error past which a prediction is an outlier, on the scale of 1 to 5."""
        if "ci95" not in self.sheet.columns:
            return TOLERANCE
        unit = (BEST_MOS - WORST_MOS) / abs(self.scale.best - self.scale.worst)
        return self.sheet.numbers("ci95", low=0) * unit


def read_ratings(path: Path, scale: Scale, score_column: str = "mos") -> Ratings:
    if not 0 < abs(scale.best - scale.worst) < float("inf"):
        raise UsageError("the ends of the scale must be two different numbers; check --scale")
    score_column = column_name(score_column)
    sheet = read_sheet(path, (score_column,))
    if len(sheet.rows) > MOST_RATINGS:
        raise ProbeError(f"{path} has over {MOST_RATINGS} rows; give one mean score for each clip")
    scores = sheet.numbers(score_column, *sorted((scale.worst, scale.best)))
    contents = list(map(label, sheet.texts("content"))) if "content" in sheet.columns else None
    return Ratings(sheet, score_column, scale, scale.to_mos(scores), contents)
