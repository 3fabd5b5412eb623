"""Recorded gaze: fixations, Wooding's maps, and how well a saliency map predicts them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from probe.arrays import FloatArray
from probe.errors import ProbeError
from probe.lab.sheet import label, read_sheet
from probe.saliency.geometry import FOVEA_DEG, HEIGHT_DEG, peak_normalised
from probe.video.picture import MACROBLOCK, grid_shape


@dataclass(frozen=True, slots=True)
class Fixations:
    """All viewers' fixations on one video."""

    start_s: FloatArray
    end_s: FloatArray
    points: FloatArray
    """Shaped [fixations, 2]: x and y in pixels from the top left."""

    def at(self, time_s: float, width: int, height: int) -> FloatArray:
        """The points looked at `time_s` after the first frame that lie on a picture this size."""
        on_screen = ((self.points >= 0) & (self.points < (width, height))).all(1)
        points: FloatArray = self.points[
            (self.start_s <= time_s) & (time_s < self.end_s) & on_screen
        ]
        return points


def read_fixations(path: Path) -> dict[str, Fixations]:
    """Fixations by video name in lower case; the name is "" if the file has no `video` column."""
    sheet = read_sheet(path, ("start_ms", "duration_ms", "x", "y"))
    start_s = sheet.numbers("start_ms") / 1000
    end_s = start_s + sheet.numbers("duration_ms", low=0) / 1000
    points = np.stack((sheet.numbers("x"), sheet.numbers("y")), 1)
    if np.abs(points).max() <= 1:
        raise ProbeError(f"{path}: no 'x' or 'y' is above 1; give them in pixels")
    named = sheet.texts("video") if "video" in sheet.columns else [""] * len(points)
    videos = np.array([label(name) for name in named])
    return {
        str(name): Fixations(start_s[videos == name], end_s[videos == name], points[videos == name])
        for name in np.unique(videos)
    }


def fixations_of(fixations: dict[str, Fixations], video: Path) -> Fixations:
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
    across, down = (
        np.exp(-0.5 * (((np.arange(-(-size // cell)) + 0.5) * cell - at[:, None]) / deviation) ** 2)
        for size, at in ((width, points[:, 0]), (height, points[:, 1]))
    )
    return peak_normalised(down.T @ across).astype(np.float32)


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


def _at(saliency: FloatArray, points: FloatArray) -> FloatArray:
    columns, rows = (points // MACROBLOCK).astype(np.intp).T
    values: FloatArray = saliency[rows, columns]
    return values
