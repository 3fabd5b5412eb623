"""Where the analysis of a stream spends its CPU time."""

import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from unittest.mock import patch

from probe import kernels
from probe.analysis import analyze_recording
from probe.saliency.tracker import SaliencyTracker
from probe.settings import Settings
from probe.transport.demux import Demux
from probe.video.damage.decoder import Decoder

_REST = "Headers, scores and the rest"
_TIMED: dict[str, tuple[object, str]] = {
    "Transport": (Demux, "feed"),
    "Decoding": (Decoder, "decode"),
    "Twins' difference": (kernels, "block_differences"),
    "Sobel": (kernels, "block_sobel"),
    "Saliency and faces": (SaliencyTracker, "weigh"),
}
STAGES = (*_TIMED, _REST)


def stage_ms_per_frame(path: Path, settings: Settings) -> dict[str, float]:
    spent_ns: Counter[str] = Counter()

    def timed(stage: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            began_ns = time.process_time_ns()
            result = function(*arguments, **options)
            spent_ns[stage] += time.process_time_ns() - began_ns
            return result

        return call

    with ExitStack() as patches:
        for stage, (owner, name) in _TIMED.items():
            patches.enter_context(patch.object(owner, name, timed(stage, getattr(owner, name))))
        summary = timed(_REST, analyze_recording)(str(path), settings)
    spent_ns[_REST] -= sum(spent_ns[stage] for stage in _TIMED)
    frames = sum(service.scores.frames for service in summary.services)
    return {stage: spent_ns[stage] / 1e6 / frames for stage in STAGES}
