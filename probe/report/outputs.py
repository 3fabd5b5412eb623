"""The files that the analysis of a recording writes beside its result."""

import json
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol, TextIO

from probe.errors import MissingExtraError, ProbeError, UsageError
from probe.quality.records import FrameScore
from probe.report.maps import MapStack
from probe.summary import Summary
from probe.transport.records import Service
from probe.video.picture import FrameMaps, grid_shape

ShownSize = Callable[[Service], tuple[int, int] | None]


class Output(Protocol):
    def add(self, service: Service, score: FrameScore, maps: FrameMaps | None, /) -> None: ...

    def write(self, summary: Summary, /) -> None:
        """Complete the file."""


@dataclass(frozen=True, slots=True)
class OutputPaths:
    frames: Path | None = None
    maps: Path | None = None
    report: Path | None = None

    def check(self, source: str) -> None:
        """Fail before the analysis, not after it."""
        taken = [Path(source).resolve()]
        for path in filter(None, (self.frames, self.maps, self.report)):
            if path.resolve() in taken:
                raise UsageError(f"{path} is named twice; give each output a file of its own")
            if path.is_dir() or not path.parent.is_dir():
                raise ProbeError(f"cannot write {path}; name a file in a directory that exists")
            taken.append(path.resolve())

    def open(self, source: str, shown_size: ShownSize, stack: ExitStack) -> list[Output]:
        outputs: list[Output] = []
        if self.frames:
            outputs.append(_FrameLines(self.frames, stack))
        if self.maps:
            outputs.append(_MapStacks(self.maps, shown_size, stack))
        if self.report:
            outputs.append(_Page(self.report, Path(source).name))
        return outputs


class _FrameLines:
    """Opens its file late, so that unusable input leaves an earlier one as it was."""

    def __init__(self, path: Path, stack: ExitStack) -> None:
        self._path, self._stack = path, stack
        self._file: TextIO | None = None

    def add(self, service: Service, score: FrameScore, _: FrameMaps | None) -> None:
        line = {
            "service_id": service.service_id,
            "pts": score.pts,
            "type": score.type,
            "lost": score.lost,
            "damaged_share": score.damaged_share,
            "wmber": score.wmber,
            "wmber_normalised": score.wmber_normalised,
        }
        print(json.dumps(line), file=self._open())

    def write(self, _: Summary) -> None:
        self._open()  # with no frame, the file is empty

    def _open(self) -> TextIO:
        self._file = self._file or self._stack.enter_context(self._path.open("w", encoding="utf-8"))
        return self._file


class _MapStacks:
    """The file holds the first service with pictures. Which that is shows only at the end."""

    def __init__(self, path: Path, shown_size: ShownSize, stack: ExitStack) -> None:
        self._path, self._shown_size, self._stack = path, shown_size, stack
        self._stacks: dict[int, MapStack] = {}

    def add(self, service: Service, score: FrameScore, maps: FrameMaps | None) -> None:
        if _key(service) not in self._stacks:
            size = self._shown_size(service) or (1, 1)
            self._stacks[_key(service)] = self._new(grid_shape(*size))
        self._stacks[_key(service)].add(score, maps)

    def write(self, summary: Summary) -> None:
        keys = (_key(each.service) for each in summary.services)
        first = next((self._stacks[key] for key in keys if key in self._stacks), None)
        (first or self._new((0, 0))).write(self._path)

    def _new(self, grid: tuple[int, int]) -> MapStack:
        stack = MapStack(grid)
        self._stack.callback(stack.close)
        return stack


def _key(service: Service) -> int:
    return service.service_id or -(service.video_pid or 0)


class _Page:
    def __init__(self, path: Path, title: str) -> None:
        try:
            from probe.report.page import ReportPage
        except ModuleNotFoundError as error:
            raise MissingExtraError("--report", "report") from error
        self._path, self._page = path, ReportPage(title)

    def add(self, service: Service, score: FrameScore, maps: FrameMaps | None) -> None:
        self._page.add(service, score, maps)

    def write(self, summary: Summary) -> None:
        self._page.write(self._path, summary)
