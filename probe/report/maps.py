"""The `--maps` file: damage and saliency of every frame, gathered on disk and not in memory."""

import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from probe.arrays import BoolArray, FloatArray
from probe.quality.records import FrameScore
from probe.video.picture import FrameMaps

_TYPES = {"pts": "<i8", "damage": "|b1", "saliency": "<f4"}


class MapStack:
    """The maps of one service, all on the grid of its first picture."""

    def __init__(self, grid: tuple[int, int]) -> None:
        self._grid = grid
        self._frames = 0
        self._files = {name: tempfile.TemporaryFile() for name in _TYPES}  # noqa: SIM115
        self._saliency: FloatArray = np.ones(grid, np.float32)

    def add(self, score: FrameScore, maps: FrameMaps | None) -> None:
        """A frame that was not decoded has the saliency of the one before, at first a flat one."""
        if maps:
            damage, self._saliency = self._fit(maps.damage) > 0, self._fit(maps.saliency)
        else:
            # An estimate has a share but no place. Loss spoils a slice towards its end.
            cells = self._saliency.size
            intact = int((1 - score.damaged_share) * cells)
            damage = np.arange(cells) >= intact
        for name, values in (("pts", score.pts), ("damage", damage), ("saliency", self._saliency)):
            self._files[name].write(np.asarray(values, _TYPES[name]).tobytes())
        self._frames += 1

    def write(self, path: Path) -> None:
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for name, shape in self._shapes():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    header = {"descr": _TYPES[name], "fortran_order": False, "shape": shape}
                    np.lib.format.write_array_header_1_0(member, header)  # type: ignore[no-untyped-call, unused-ignore]
                    self._files[name].seek(0)
                    shutil.copyfileobj(self._files[name], member)

    def close(self) -> None:
        for file in self._files.values():
            file.close()

    def _shapes(self) -> Iterator[tuple[str, tuple[int, ...]]]:
        for name in _TYPES:
            yield name, (self._frames,) if name == "pts" else (self._frames, *self._grid)

    def _fit(self, values: BoolArray | FloatArray) -> FloatArray:
        rows, columns = (
            (2 * np.arange(wanted) + 1) * given // (2 * wanted)
            for wanted, given in zip(self._grid, values.shape, strict=True)
        )
        return np.asarray(values[np.ix_(rows, columns)], np.float32)
