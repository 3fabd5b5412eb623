"""`probe.analyze`, and the part of it that the `analyze` command runs too."""

import os
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import replace
from pathlib import Path

from probe.analysis import Progress, drive, feasible
from probe.errors import ProbeError, UsageError, describe_os_error
from probe.pipeline import Pipeline
from probe.quality.records import FrameScore
from probe.report.outputs import OutputPaths
from probe.settings import Settings
from probe.summary import Summary
from probe.transport.records import Service
from probe.video.picture import FrameMaps
from probe.video.pyav import require_pyav

DEFAULT_DECODE = "always"
"""For a recording. A receiver's default is in `Settings`."""
SERVICE_IDS = range(1, 1 << 16)


def analyze(
    path: str | os.PathLike[str],
    *,
    service: int | None = None,
    decode: str = DEFAULT_DECODE,
    saliency: str = "default",
    face_model: str | os.PathLike[str] | None = None,
    no_faces: bool = False,
    mos_table: str | os.PathLike[str] | None = None,
    pooling: str | None = None,
    frames: str | os.PathLike[str] | None = None,
    maps: str | os.PathLike[str] | None = None,
    report: str | os.PathLike[str] | None = None,
) -> Summary:
    """Score a transport stream, packet capture or video file, as `wmber-probe analyze` does.

    Each keyword is the command's option of that name. `frames`, `maps` and `report` name files to
    write. Raises `ProbeError` if the input or a keyword is unusable; damaged video is no error.
    """
    if service is not None and service not in SERVICE_IDS:
        raise UsageError(f"{service!r} is no service id; give a number from 1 to {SERVICE_IDS[-1]}")
    settings = Settings(
        service_id=service,
        decode=decode,
        saliency=saliency,
        face_model=_path(face_model),
        faces=not no_faces,
        mos_table=_path(mos_table),
        pooling=pooling,
    )
    outputs = OutputPaths(_path(frames), _path(maps), _path(report))
    try:
        return score_recording(os.fspath(path), settings, outputs)
    except OSError as error:
        raise ProbeError(describe_os_error(error)) from error


def score_recording(
    name: str,
    settings: Settings,
    paths: OutputPaths,
    progress_display: Callable[[], AbstractContextManager[Progress | None]] = nullcontext,
    on_summary: Callable[[Summary], None] | None = None,
) -> Summary:
    """`on_summary` comes before the files are completed, so that a full disk costs only those."""
    paths.check(name)
    if paths.report:
        require_pyav("--report")
    if paths.maps and settings.decode != "never":
        require_pyav("--maps")
    settings = feasible(settings)
    settings = replace(settings, keep_maps=bool(paths.maps), keep_thumbnails=bool(paths.report))

    def on_frame(service: Service, score: FrameScore, maps: FrameMaps | None) -> None:
        for output in outputs:
            output.add(service, score, maps)

    pipeline = Pipeline(settings, on_frame)
    with ExitStack() as stack:
        outputs = paths.open(name, pipeline.shown_size, stack)
        with progress_display() as progress:
            summary = drive(pipeline, name, settings.service_id, progress)
        if on_summary:
            on_summary(summary)
        for output in outputs:
            output.write(summary)
    return summary


def _path(name: str | os.PathLike[str] | None) -> Path | None:
    return None if name is None else Path(name)
