"""Recorded gaze: fixations, Wooding's maps, and how well a saliency map predicts them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from probe.arrays import FloatArray
from probe.errors import ProbeError
from probe.lab.sheet import label, read_sheet
from probe.saliency.geometry import FOVEA_DEG, HEIGHT_DEG, peak_normalised
from probe.video.picture import MACROBLOCK, grid_shape

MOST_FIXATIONS = 1_000_000

_POINTS_AT_ONCE = 1024


@dataclass(frozen=True, slots=True)
class Fixations:
    """All viewers' fixations on one video."""

    start_s: FloatArray
    end_s: FloatArray
    points: FloatArray
    """Shaped [fixations, 2]: x and y in pixels from the top left."""

    def at(self, time_s: float, width: int, height: int) -> FloatArray:
        """The points looked at `time_s` after the first frame that lie on a picture this size."""
        points = self.points[(self.start_s <= time_s) & (time_s < self.end_s)]
        return _on_screen(points, width, height)

    def any_before(self, time_s: float, width: int, height: int) -> bool:
        """Whether somebody looked at a picture this size before `time_s`."""
        points = self.points[(self.start_s < time_s) & (self.start_s < self.end_s)]
        return len(_on_screen(points, width, height)) > 0


class RecordedGaze(Mapping[str, Fixations]):
    """Fixations by video name in lower case; the name is "" if the file has no `video` column."""

    def __init__(self, fixations: Fixations, rows_by_video: Mapping[str, list[int]]) -> None:
        self._all, self._rows_by_video = fixations, rows_by_video

    def __getitem__(self, video: str) -> Fixations:
        rows = self._rows_by_video[video]
        return Fixations(self._all.start_s[rows], self._all.end_s[rows], self._all.points[rows])

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows_by_video)

    def __len__(self) -> int:
        return len(self._rows_by_video)


def read_fixations(path: Path) -> RecordedGaze:
    sheet = read_sheet(path, ("start_ms", "duration_ms", "x", "y"), MOST_FIXATIONS)
    start_s = sheet.numbers("start_ms") / 1000
    end_s = start_s + sheet.numbers("duration_ms", low=0) / 1000
    points = np.stack((sheet.numbers("x"), sheet.numbers("y")), 1)
    if np.abs(points).max() <= 1:
        raise ProbeError(f"{path}: no 'x' or 'y' is above 1; give them in pixels")
    named = sheet.labels("video") if "video" in sheet.columns else [""] * len(points)
    rows_by_video: dict[str, list[int]] = {}
    for row, name in enumerate(named):
        rows_by_video.setdefault(name, []).append(row)
    return RecordedGaze(Fixations(start_s, end_s, points), rows_by_video)


def fixations_of(fixations: RecordedGaze, video: Path) -> Fixations:
    """The entry for a video file, which may be named with or without its extension."""
    for name in (label(video.name), label(video.stem), ""):
        if name in fixations:
            return fixations[name]
    raise ProbeError(
        f"there are no fixations for '{video.stem}', only for {', '.join(fixations):.200}; "
        "put the file's name in the 'video' column"
    )


def wooding_map(
    points: FloatArray,
    width: int,
    height: int,
    cell: int = MACROBLOCK,
    deviation_deg: float = FOVEA_DEG,
) -> FloatArray:
    """A Gaussian on each point, summed and divided by the maximum: Boujut 2012, II-D.

    The map has one value for each `cell` pixels square. Without a point it is all zero.
    """
    deviation = deviation_deg / HEIGHT_DEG * height
    xs, ys = ((np.arange(-(-size // cell)) + 0.5) * cell for size in (width, height))
    total = np.zeros((len(ys), len(xs)))
    for start in range(0, len(points), _POINTS_AT_ONCE):
        some = points[start : start + _POINTS_AT_ONCE]
        across, down = (
            np.exp(-0.5 * ((centres - at[:, None]) / deviation) ** 2)
            for centres, at in ((xs, some[:, 0]), (ys, some[:, 1]))
        )
        total += down.T @ across
    return peak_normalised(total).astype(np.float32)


def gaze_weights(fixations: Fixations, time_s: float, width: int, height: int) -> FloatArray:
    """Wooding's map as macroblock weights, which are even while nobody looks at the picture."""
    points = fixations.at(time_s, width, height)
    if not len(points):
        return np.ones(grid_shape(width, height), np.float32)
    return wooding_map(points, width, height)


def nss(saliency: FloatArray, points: FloatArray) -> float:
    """Normalised scanpath saliency of a macroblock map: its z-score, averaged at the points.

    This is the usual definition (Peters et al., 2005) in place of Boujut 2012, eq. 17.
    """
    if saliency.min() == saliency.max():
        return 0.0
    values = saliency.astype(np.float64)
    return float((_at(values, points).mean() - values.mean()) / values.std())


def auc(saliency: FloatArray, points: FloatArray) -> float:
    """The chance that a point has more saliency than a random macroblock; a tie counts half."""
    ordered, fixated = np.sort(saliency, axis=None), _at(saliency, points)
    below = ordered.searchsorted(fixated, "left") + ordered.searchsorted(fixated, "right")
    return float(below.mean() / (2 * ordered.size))


def _on_screen(points: FloatArray, width: int, height: int) -> FloatArray:
    inside: FloatArray = points[((points >= 0) & (points < (width, height))).all(1)]
    return inside


def _at(saliency: FloatArray, points: FloatArray) -> FloatArray:
    columns, rows = (points // MACROBLOCK).astype(np.intp).T
    values: FloatArray = saliency[rows, columns]
    return values
