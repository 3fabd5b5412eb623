"""Stream the pairs of frames through the meters that the chosen metrics need."""

import heapq
import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from probe.errors import ProbeError
from probe.lab.compare import meters
from probe.lab.compare.alignment import check_match, paired, placed_frames
from probe.lab.compare.clip import open_clip
from probe.lab.compare.lineup import Lineup
from probe.lab.compare.names import known_metrics
from probe.lab.compare.options import Options
from probe.lab.compare.reference import Reference

_log = logging.getLogger(__name__)
_NOTABLE_FREEZE_S = 1.0


@dataclass(frozen=True, slots=True)
class ComparedFrame:
    index: int
    time_s: float
    lost: bool


@dataclass(frozen=True, slots=True)
class Comparison:
    readings: dict[str, meters.Reading]
    frames: list[ComparedFrame]
    """The reference's frames from the one at which the distorted clip has its first picture."""
    motion_class: int | None
    """STAQ's class of the reference, if a STAQ metric was asked for."""

    @property
    def metrics(self) -> dict[str, float]:
        return {name: reading.value for name, reading in self.readings.items()}


def measure(
    reference: Path, distorted: Path, metrics: Sequence[str], options: Options | None = None
) -> dict[str, float]:
    """Each metric's value for a whole clip."""
    names = known_metrics(metrics)
    return compare(Reference(reference, options or Options()), distorted, names).metrics


def compare(reference: Reference, distorted: Path, metrics: Sequence[str]) -> Comparison:
    """Score `distorted` under the reference's options."""
    return compare_each(reference, [distorted], metrics)[0]


def compare_each(
    reference: Reference, distorted: Sequence[Path], metrics: Sequence[str]
) -> list[Comparison]:
    """Score several clips in step, so that the reference is analysed once for them all."""
    names = known_metrics(metrics)
    lineup = Lineup(reference, names)
    with ExitStack() as stack:
        runs = [_Run(reference, path, lineup, stack) for path in distorted]
        for _ in heapq.merge(*(run.steps() for run in runs)):
            pass
        return [run.result(names) for run in runs]


class _Run:
    """One distorted clip on its way through its meters."""

    def __init__(self, reference: Reference, path: Path, lineup: Lineup, stack: ExitStack) -> None:
        self._reference, self._path = reference, path
        clip, outline = open_clip(path, reference.pid, insist=False), reference.outline
        check_match(outline, clip)
        self._meters = list(lineup.meters(clip, stack))  # they read files, so before the search
        offset_s = reference.options.offset_s
        self._placed = placed_frames(outline, reference.sketches(), clip, offset_s)
        self._frames: list[ComparedFrame] = []
        self._frozen_s = 0.0

    def steps(self) -> Iterator[int]:
        """Yields the index of each frame just before it is measured, so runs can take turns."""
        reference, period_s = self._reference, self._reference.outline.period_s
        for pair in paired(reference.moments(), self._placed, period_s):
            if pair.ended and reference.options.shortest:
                break
            yield pair.index
            self._frames.append(ComparedFrame(pair.index, pair.reference.time_s, pair.lost))
            self._frozen_s += pair.ended * period_s
            for meter in self._meters:
                meter.add(pair)

    def result(self, names: Sequence[str]) -> Comparison:
        frames, path = self._frames, self._path
        if all(frame.lost for frame in frames):
            raise ProbeError(
                f"no frame of {path} falls within the reference; "
                "say with --offset where in the reference it begins"
            )
        readings = {name: r for meter in self._meters for name, r in meter.readings().items()}
        if frames[0].index:
            _log.warning("%s begins %d frames late; those are not scored", path, frames[0].index)
        if self._frozen_s > _NOTABLE_FREEZE_S:
            _log.warning(
                "%s ends %.1f s early, which is scored as a freeze; --shortest leaves that out",
                *(path, self._frozen_s),
            )
        motion_class = self._reference.features.motion_class if "staq" in readings else None
        return Comparison({name: readings[name] for name in names}, frames, motion_class)
