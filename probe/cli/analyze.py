"""`wmber-probe analyze`."""

import argparse
import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

from probe.analysis import Progress
from probe.api import DEFAULT_DECODE, SERVICE_IDS, score_recording
from probe.cli.summary_table import format_summary
from probe.quality.pooling import POOLING_NAMES
from probe.report.outputs import OutputPaths
from probe.saliency.tracker import SALIENCY_NAMES
from probe.settings import DECODE_MODES, Settings
from probe.summary import Summary


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "input",
        metavar="INPUT",
        help="a transport stream, packet capture or video file; - for stdin",
    )
    add("--service", type=service_id, metavar="ID", help="only this service (default: all)")
    add(
        "--decode",
        choices=DECODE_MODES,
        default=DEFAULT_DECODE,
        help="when to decode (default: %(default)s)",
    )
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
    if value not in SERVICE_IDS:
        raise ValueError(text)
    return value


def execute(arguments: argparse.Namespace) -> int:
    settings = Settings(
        service_id=arguments.service,
        decode=arguments.decode,
        saliency=arguments.saliency,
        face_model=arguments.face_model,
        faces=not arguments.no_faces,
        mos_table=arguments.mos_table,
        pooling=arguments.pooling,
    )

    def show(summary: Summary) -> None:
        print(json.dumps(summary.as_json()) if arguments.json else format_summary(summary))

    outputs = OutputPaths(arguments.frames, arguments.maps, arguments.report)
    score_recording(arguments.input, settings, outputs, _progress_bar, show)
    return 0


@contextmanager
def _progress_bar() -> Iterator[Progress | None]:
    if not sys.stderr.isatty() or find_spec("tqdm") is None:
        yield None
        return
    from tqdm import tqdm

    with tqdm(unit="B", unit_scale=True, leave=False) as bar:

        def show(done: int, total: int | None) -> None:
            bar.total = total
            bar.update(max(done - bar.n, 0))

        yield show
