"""Runs the pipeline over a whole recording."""

import logging
from collections.abc import Callable
from dataclasses import replace

from probe.errors import ProbeError
from probe.pipeline import FrameListener, Pipeline
from probe.settings import DECODE_MODES, Settings
from probe.sources.recording import Recording, open_recording
from probe.summary import Summary
from probe.transport.records import ServiceList
from probe.video.pyav import pyav_fault, require_pyav

Progress = Callable[[int, int | None], None]
"""Is told the bytes read so far, and the total where that is known."""

_FindFault = Callable[[], str | None]

_log = logging.getLogger(__name__)
_SLICE_BYTES = 153_408
"""A whole number of packets of every size."""


def decoding_fault(settings: Settings, find_fault: _FindFault = pyav_fault) -> str | None:
    """Why `settings` ask for more decoding than this machine can do, if they do."""
    decodes = settings.decode in DECODE_MODES and settings.decode != "never"
    if decodes and (fault := find_fault()):
        return f"{fault}, so damage is estimated from headers, as with decode 'never'"
    return None


def feasible(settings: Settings, find_fault: _FindFault = pyav_fault) -> Settings:
    """`settings`, but without decoding where PyAV is missing. That is logged."""
    if fault := decoding_fault(settings, find_fault):
        _log.warning("%s", fault)
        return replace(settings, decode="never")
    return settings


def analyze_recording(
    name: str, settings: Settings, on_frame: FrameListener | None = None
) -> Summary:
    """Score the file `name`, or standard input for `-`."""
    return drive(Pipeline(settings, on_frame), name, settings.service_id)


def drive(
    pipeline: Pipeline, name: str, service_id: int | None, progress: Progress | None = None
) -> Summary:
    """Put a recording through `pipeline`, which was set up for `service_id`."""
    with open_recording(name) as recording:
        if recording.is_transport:
            return _transport(pipeline, recording, service_id, progress)
        if service_id is not None:
            raise ProbeError(f"{recording.name} has no services; leave out --service")
        return _contained(pipeline, recording, progress)


def _transport(
    pipeline: Pipeline, recording: Recording, service_id: int | None, progress: Progress | None
) -> Summary:
    for chunk in recording.chunks():
        if progress is None:
            pipeline.feed(chunk)
            continue
        for start in range(0, len(chunk), _SLICE_BYTES):
            pipeline.feed(chunk[start : start + _SLICE_BYTES])
            unread = max(len(chunk) - start - _SLICE_BYTES, 0)
            progress(recording.position - unread, recording.size)
    pipeline.finish()
    summary = pipeline.take_summary()
    listed = pipeline.listed_service_ids()
    if service_id is not None and service_id not in listed and not _has_frames(summary):
        choices = ", ".join(map(str, listed))
        remedy = (
            f"choose one of {choices}" if listed else "it has no tables, so leave out --service"
        )
        raise ProbeError(f"{recording.name} has no service {service_id}; {remedy}")
    return summary


def _has_frames(summary: Summary) -> bool:
    return any(each.scores.frames for each in summary.services)


def _contained(pipeline: Pipeline, recording: Recording, progress: Progress | None) -> Summary:
    require_pyav(f"reading {recording.name}, which is no transport stream,")
    from probe.sources.container import open_contained_video

    with open_contained_video(recording.file, recording.name) as video:
        pipeline.assume_frame_rate(video.frame_rate)
        pipeline.feed_events([ServiceList((video.service,))])
        for packet in video.packets():
            pipeline.feed_events([packet])
            if progress:
                progress(recording.position, recording.size)
    pipeline.flush(unfinished=True)
    (result,) = pipeline.take_summary().services
    return Summary(None, (replace(result, service=replace(result.service, video_pid=None)),))
