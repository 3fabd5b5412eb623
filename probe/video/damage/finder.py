"""Finds the damage of each frame in one sequence: coded order in, display order out.

Each frame takes four steps:

1. `reach` judges from the headers whether a known loss can have reached it.
2. It joins the `display_queue`.
3. The `planner` turns that into jobs, or in a clean stream into none. A worker does the jobs, and
   its results go back to the planner and into the queue.
4. The frame leaves the queue once no earlier frame can still come, and no result is awaited.

The worker may answer each job at once, as `InlineWorker` does, or many frames later. Late answers
delay the frames, and never drop or reorder them.
"""

from collections import deque
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Generic

from probe.video.damage.display_queue import DisplayQueue
from probe.video.damage.frame_damage import FrameDamage, Measurement
from probe.video.damage.jobs import Job, Measured, NoPicture, Worker
from probe.video.damage.planner import Planner
from probe.video.damage.policy import HiddenDamageWatch, Mode, Policy
from probe.video.damage.reach import ReferenceTracker
from probe.video.frames.coded import CodedFrame
from probe.video.syntax.codec import Codec, HeaderParser


class DamageFinder(Generic[Measurement]):
    """Serves one sequence, from its entry point `first`. It takes that frame like any other."""

    def __init__(
        self,
        first: CodedFrame,
        codec: Codec,
        parser: HeaderParser,
        policy: Policy,
        watch: HiddenDamageWatch,
        new_worker: Callable[[Codec], Worker[Measurement]],
    ) -> None:
        self._codec, self._policy, self._new_worker = codec, policy, new_worker
        self._references = ReferenceTracker(codec)
        self._queue: DisplayQueue[Measurement] = DisplayQueue(first)
        self._planner = Planner(first, codec, parser, policy, watch, self._references, self._queue)
        self._unanswered: deque[int] = deque()
        """For each unanswered job, the display time up to which its answer changes no frame."""

    @cached_property
    def _worker(self) -> Worker[Measurement]:
        """Made for the first job, so that a sequence that needs no decoding loads no decoder."""
        return self._new_worker(self._codec)

    def take(self, frame: CodedFrame) -> list[FrameDamage[Measurement]]:
        """The frames that are settled now."""
        queue = self._queue
        safe_until = queue.complete_until
        assessed = self._references.assess(frame)
        queue.add(assessed, estimated=self._policy.mode is Mode.NEVER, frozen=self._freezes(frame))
        self._run(self._planner.plan(assessed), safe_until, wait=False)
        return self._pop(self._unanswered[0] if self._unanswered else queue.complete_until)

    def finish(self) -> list[FrameDamage[Measurement]]:
        """All the other frames. If more come after all, their decoding starts anew."""
        self._run(self._planner.finish(), self._queue.complete_until, wait=True)
        return self._pop(self._queue.latest_time)

    def _freezes(self, frame: CodedFrame) -> bool:
        """Whether the headers alone show that the decoder will make no picture of it."""
        return frame.header.orphaned and not (self._codec.shows_orphans or frame.unfinished)

    def _run(self, jobs: Iterator[Job], safe_until: int, *, wait: bool) -> None:
        if self._unanswered:
            self._collect(wait=wait)
        for job in jobs:
            self._worker.submit(job)
            self._unanswered.append(safe_until)
            self._collect(wait=wait)

    def _collect(self, *, wait: bool) -> None:
        for answer in self._worker.collect(wait=wait):
            self._unanswered.popleft()
            for result in answer:
                self._planner.note(result)
                if isinstance(result, Measured):
                    self._queue.note_measurement(result.serial, result.measurement, result.depth)
                elif isinstance(result, NoPicture):
                    self._queue.note_no_picture(result.serial)

    def _pop(self, until: int) -> list[FrameDamage[Measurement]]:
        return self._queue.pop(until, self._planner.awaits, self._planner.withholds)
