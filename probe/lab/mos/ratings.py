"""A panel's opinion scores, one row for each rated clip."""

import unicodedata
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from probe.arrays import FloatArray
from probe.errors import UsageError
from probe.lab.mos.curve import TOLERANCE, Scale
from probe.lab.sheet import Sheet, column_name, label, read_sheet
from probe.quality.mos_table import BEST_MOS, WORST_MOS

MOST_RATINGS = 3000
"""The similarity of every pair is held in memory."""

_DESCRIPTIONS = ("clip", "reference", "content", "ci95")
_SUMMARY_NAMES = {"average", "mean", "total"}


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
        paths = []
        for index, name in enumerate(self.sheet.texts(column)):
            if (path := self.find_file(name)) is None:
                missing = f"there is no file {self.sheet.path.parent / name!s:.300}"
                encoding = "" if name.isascii() else ", and save the sheet as UTF-8"
                raise self.sheet.error(index, f"{missing}; check '{column}'{encoding}")
            paths.append(path)
        return paths

    def find_file(self, name: str) -> Path | None:
        """Windows writes an accented letter as one character, and macOS may store it as two."""
        name = name.replace("\\", "/")
        for spelling in (name, *(unicodedata.normalize(form, name) for form in ("NFC", "NFD"))):
            with suppress(OSError):  # such as a name too long for any file
                if (path := self.sheet.path.parent / spelling).is_file():
                    return path
        return None

    def metric_columns(self) -> list[str]:
        """The columns of plain numbers. One that only looks so is left out with a warning."""
        taken = ("", self.score_column, *_DESCRIPTIONS)
        metrics = []
        for column in (name for name in self.sheet.columns if name not in taken):
            if self.sheet.is_numeric(column):
                metrics.append(column)
            elif self.sheet.looks_numeric(column):
                remedy = "to judge it, write numbers without units or thousands separators"
                self.sheet.warn(0, f"'{column:.40}' is left out; {remedy}")
        return metrics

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
    sheet = read_sheet(path, (score_column,), MOST_RATINGS)
    scores = sheet.numbers(score_column, *sorted((scale.worst, scale.best)))
    contents = sheet.labels("content") if "content" in sheet.columns else None
    if summary := _SUMMARY_NAMES & {label(cell).rstrip(":") for cell in sheet.rows[-1][:1]}:
        sheet.warn(-1, f"'{min(summary)}' counts as a clip; remove the row if it is a summary")
    return Ratings(sheet, score_column, scale, scale.to_mos(scores), contents)
