"""`wmber-probe analyze`."""

import argparse
import json
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TextIO

from probe.analysis import Progress, drive
from probe.cli.summary_table import format_summary
from probe.errors import MissingExtraError, ProbeError, UsageError
from probe.pipeline import FrameListener, Pipeline
from probe.quality.pooling import POOLING_NAMES
from probe.quality.records import FrameScore
from probe.report.maps import MapStack
from probe.saliency.tracker import SALIENCY_NAMES
from probe.settings import DECODE_MODES, Settings
from probe.summary import SCHEMA, Summary
from probe.transport.records import Service
from probe.video.picture import FrameMaps, grid_shape


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "input",
        metavar="INPUT",
        help="a transport stream, packet capture or video file; - for stdin",
    )
    add("--service", type=service_id, metavar="ID", help="only this service (default: all)")
    add("--decode", choices=DECODE_MODES, default="always", help="when to decode (default: always)")
    add("--json", action="store_true", help="print one JSON object in place of the table")
    add("--frames", type=Path, metavar="FILE", help="write each frame's scores as JSON Lines")
    add("--maps", type=Path, metavar="FILE.npz", help="write damage and saliency maps")
    add("--report", type=Path, metavar="FILE.html", help="write a page with plots and pictures")
    add("--saliency", choices=SALIENCY_NAMES, default="default", help="how damage is weighted")
    add("--face-model", type=Path, metavar="FILE", help="a face model other than the installed one")
    add("--no-faces", action="store_true", help="do not look for faces")
    add("--mos-table", type=Path, metavar="FILE", help="a table made by 'calibrate'")
    add("--pooling", choices=POOLING_NAMES, help="over time, for MOS (default: the table's own)")


def service_id(text: str) -> int:
    value = int(text, 16 if text.lower().startswith("0x") else 10)
    if not 0 < value < 1 << 16:
        raise ValueError(text)
    return value


def execute(arguments: argparse.Namespace) -> int:
    _check_outputs(arguments.input, [arguments.frames, arguments.maps, arguments.report])
    settings = Settings(
        service_id=arguments.service,
        decode=arguments.decode,
        saliency=arguments.saliency,
        face_model=arguments.face_model,
        faces=not arguments.no_faces,
        mos_table=arguments.mos_table,
        pooling=arguments.pooling,
        keep_maps=arguments.maps is not None,
        keep_thumbnails=arguments.report is not None,
    )
    listeners: list[FrameListener] = []

    def on_frame(service: Service, score: FrameScore, maps: FrameMaps | None) -> None:
        for listener in listeners:
            listener(service, score, maps)

    with ExitStack() as stack:
        pipeline = Pipeline(settings, on_frame)
        if arguments.report:
            try:
                from probe.report.page import ReportPage
            except ModuleNotFoundError as error:
                raise MissingExtraError("--report", "report") from error
            page = ReportPage(Path(arguments.input).name)
            listeners.append(page.add)
        if arguments.frames:
            lines = _FrameLines(arguments.frames, stack)
            listeners.append(lines.add)
        if arguments.maps:
            stacks = _MapStacks(pipeline, stack)
            listeners.append(stacks.add)

        with _progress_bar() as progress:
            summary = drive(pipeline, arguments.input, arguments.service, progress)

        print(_as_json(summary) if arguments.json else format_summary(summary))
        if arguments.frames:
            lines.open()
        if arguments.maps:
            stacks.first(summary).write(arguments.maps)
        if arguments.report:
            page.write(arguments.report, summary)
    return 0


def _as_json(summary: Summary) -> str:
    transport = asdict(summary.transport) if summary.transport else None
    services = [each.as_json() for each in summary.services]
    return json.dumps({"schema": SCHEMA, "transport": transport, "services": services})


def _check_outputs(source: str, paths: list[Path | None]) -> None:
    """Fail before the analysis, not after it."""
    taken = [Path(source).resolve()]
    for path in filter(None, paths):
        if path.resolve() in taken:
            raise UsageError(f"{path} is named twice; give each output a file of its own")
        if path.is_dir() or not path.parent.is_dir():
            raise ProbeError(f"cannot write {path}; name a file in a directory that exists")
        taken.append(path.resolve())


class _FrameLines:
    """Opens its file late, so that unusable input leaves an earlier one as it was."""

    def __init__(self, path: Path, stack: ExitStack) -> None:
        self._path, self._stack = path, stack
        self._file: TextIO | None = None

    def open(self) -> TextIO:
        self._file = self._file or self._stack.enter_context(self._path.open("w", encoding="utf-8"))
        return self._file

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
        print(json.dumps(line), file=self.open())


class _MapStacks:
    """Which service is the first with pictures is known only at the end."""

    def __init__(self, pipeline: Pipeline, stack: ExitStack) -> None:
        self._pipeline, self._stack = pipeline, stack
        self._stacks: dict[int | None, MapStack] = {}

    def add(self, service: Service, score: FrameScore, maps: FrameMaps | None) -> None:
        key = service.service_id or -(service.video_pid or 0)
        if key not in self._stacks:
            size = self._pipeline.shown_size(service) or (1, 1)
            self._stacks[key] = self._new(grid_shape(*size))
        self._stacks[key].add(score, maps)

    def first(self, summary: Summary) -> MapStack:
        services = (each.service for each in summary.services)
        keys = (each.service_id or -(each.video_pid or 0) for each in services)
        return next((self._stacks[k] for k in keys if k in self._stacks), None) or self._new((0, 0))

    def _new(self, grid: tuple[int, int]) -> MapStack:
        stack = MapStack(grid)
        self._stack.callback(stack.close)
        return stack


@contextmanager
def _progress_bar() -> Iterator[Progress | None]:
    if not sys.stderr.isatty():
        yield None
        return
    from tqdm import tqdm

    with tqdm(unit="B", unit_scale=True, leave=False) as bar:

        def show(done: int, total: int | None) -> None:
            bar.total = total
            bar.update(max(done - bar.n, 0))

        yield show
