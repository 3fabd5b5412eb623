"""`wmber-probe demo`."""

import argparse
import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from probe.cli.summary_table import format_summary
from probe.errors import MissingExtraError, ProbeError
from probe.lab.streams.demo import (
    FRAME_RATE,
    FRAMES,
    Trial,
    make_stream,
    run_source_trials,
    run_trials,
)
from probe.lab.streams.scene import HEIGHT, WIDTH
from probe.quality.records import FrameScore
from probe.report.moments import WorstMoments
from probe.report.overlay import to_png
from probe.summary import SCHEMA, Summary
from probe.transport.counters import TransportCounters
from probe.transport.records import Service
from probe.video.picture import FrameMaps

_PICTURED_AREA = 0.5
"""With more of it damaged, a picture says little about where damage lies."""


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--json", action="store_true", help="print one JSON object in place of the table")
    add("--report", type=Path, metavar="FILE.html", help="write a page with plots and pictures")
    add(
        "--picture",
        type=Path,
        metavar="FILE.png",
        help="write a frame, its damage and its saliency",
    )
    add(
        "--stream",
        type=Path,
        metavar="FILE.ts",
        help="write the intact stream, to try other commands on",
    )


def execute(arguments: argparse.Namespace) -> int:
    for path in filter(None, (arguments.report, arguments.picture, arguments.stream)):
        if path.is_dir() or not path.parent.is_dir():
            raise ProbeError(f"cannot write {path}; name a file in a directory that exists")
    page = None
    if arguments.report:
        try:
            from probe.report.page import ReportPage
        except ModuleNotFoundError as error:
            raise MissingExtraError("--report", "report") from error
        page = ReportPage("A balloon at dusk, at four levels of loss, starved and black")
    pictured = WorstMoments(1)

    def on_frame(service: Service, score: FrameScore, maps: FrameMaps | None) -> None:
        if page:
            page.add(service, score, maps)
        if score.damaged_share <= _PICTURED_AREA:
            pictured.offer(0, score, maps)

    stream = make_stream()
    trials = list(run_trials(stream, on_frame if page or arguments.picture else None))
    at_source = list(run_source_trials(on_frame if page else None))
    print(_as_json(trials, at_source) if arguments.json else _as_table(trials, at_source))
    if page:
        transport = sum((trial.transport for trial in trials + at_source), TransportCounters())
        page.write(arguments.report, _summary(trials + at_source, transport))
    if arguments.picture:
        arguments.picture.write_bytes(to_png(np.hstack(pictured.worst_first[0].views())))
    if arguments.stream:
        arguments.stream.write_bytes(stream)
    return 0


def _summary(trials: Sequence[Trial], transport: TransportCounters | None = None) -> Summary:
    return Summary(transport, tuple(trial.result for trial in trials))


def _as_json(trials: Sequence[Trial], at_source: Sequence[Trial]) -> str:
    services = [
        {
            **each.result.as_json(),
            "loss_rate": each.loss_rate,
            "dropped_packets": each.dropped_packets,
        }
        for each in trials
    ]
    source_faults = [each.result.as_json() for each in at_source]
    return json.dumps({"schema": SCHEMA, "services": services, "source_faults": source_faults})


def _as_table(trials: Sequence[Trial], at_source: Sequence[Trial]) -> str:
    *lighter, heaviest = (str(trial.dropped_packets) for trial in trials)
    return (
        f"Encoded {FRAMES / FRAME_RATE:g} s of {WIDTH}x{HEIGHT} video into "
        f"{trials[0].transport.packets:,} transport packets,\n"
        f"and scored it with {', '.join(lighter)} and {heaviest} of them lost.\n"
        "The last two lose nothing: one has too few bits, and the other goes black.\n\n"
        + format_summary(_summary([*trials, *at_source]))
    )
