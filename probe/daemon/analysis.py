"""The pipeline, kept alive: a stream that trips it costs some frames, and not the daemon."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

from probe.daemon.measuring.measurer import Measurer
from probe.errors import ProbeError
from probe.pipeline import Pipeline, Summary
from probe.runtime.fault_log import FaultLog
from probe.settings import Settings
from probe.sources.records import Chunk, Selection
from probe.transport.arrival import PAUSE_S
from probe.transport.counters import TransportCounters
from probe.transport.records import Delivered
from probe.video.damage.deferral import Batch

_log = logging.getLogger(__name__)
_Result = TypeVar("_Result")


@dataclass(frozen=True, slots=True)
class Period:
    """What was analysed since the last report."""

    summary: Summary
    fed: bool
    """Whether any usable stream came."""
    restarts: int
    repeats_scores: bool = False
    """It lies between two bursts, so its pictures were scored and counted in an earlier period."""
    can_decode: bool = True
    """False once a worker has said that it never will."""

    @property
    def empty(self) -> bool:
        return not self.fed and not any(s.scores.frames for s in self.summary.services)

    @property
    def has_findings(self) -> bool:
        """Whether it has frames, or a fault of the transport stream."""
        counters = self.summary.transport or TransportCounters()
        has_faults = counters != TransportCounters(packets=counters.packets)
        return has_faults or any(each.scores.frames for each in self.summary.services)

    def repeating(self, earlier: "Period") -> "Period":
        """This period, with the states and scores of the one whose burst is still being played."""
        services = tuple(
            replace(
                each,
                scores=each.scores.without_counts(),
                dead=each.dead.without_counts(),
                dead_draft=None,
            )
            for each in earlier.summary.services
        )
        return replace(self, summary=replace(self.summary, services=services), repeats_scores=True)


class Analysis:
    def __init__(self, settings: Settings) -> None:
        self._selection = Selection(settings.service_id)
        self._passed_pids: frozenset[int] | None = None
        self._batches: list[Batch] = []
        self._pipeline = Pipeline(settings, defer=self._batches.append)
        self._fed = False
        self._restarts = 0
        self._can_decode = True
        self._now_s = self._fed_s = -math.inf
        self._faults = FaultLog(_log)

    def feed(self, chunk: Chunk) -> Delivered:
        data = memoryview(chunk.data)
        if PAUSE_S < chunk.last_s - self._fed_s < math.inf:
            # The first byte goes ahead with its own time, which shows where a pause ended.
            self._feed(data[:1], chunk.first_s)
            data = data[1:]
        # A stream that trips the pipeline is no lost signal.
        delivered = self._feed(data, chunk.last_s) or Delivered(packets=1, usable_packets=1)
        self._fed |= delivered.usable_packets > 0
        return delivered

    def note_silence(self, until_s: float) -> None:
        """The input has had no signal until then."""
        self._now_s = max(self._now_s, until_s)

    def interrupt(self, *, input_failed: bool = False) -> None:
        self._guard(Pipeline.interrupt)
        if input_failed and self._fed_s > -math.inf:
            self._pipeline.await_input(self._fed_s)

    def finish(self) -> None:
        self._guard(lambda pipeline: pipeline.settle(self._now_s))
        self._guard(Pipeline.finish)

    def select(self, selection: Selection) -> None:
        """Start afresh. Take the period first."""
        self._selection, self._passed_pids = selection, None
        self._fed_s = -math.inf
        self._pipeline.restart(selection.service_id)
        self._guard(lambda pipeline: pipeline.learn(selection.tables))

    def pass_only(self, pids: frozenset[int]) -> None:
        self._passed_pids = pids
        self._pipeline.pass_only(pids)

    @property
    def is_fed(self) -> bool:
        """Whether usable stream has come in this period."""
        return self._fed

    def has_pictures(self) -> bool:
        """Whether a frame has been scored in this period."""
        return self._pipeline.has_pictures()

    def take_period(self) -> Period:
        """Time moves on only with input or a lost signal, so that a backlog is no freeze."""
        summary = self._guard(lambda pipeline: pipeline.take_summary(self._now_s))
        summary = summary or self._pipeline.take_summary(self._now_s)
        period = Period(summary, self._fed, self._restarts, can_decode=self._can_decode)
        self._fed, self._restarts = False, 0
        return period

    def exchange_with(self, measurer: Measurer) -> None:
        """Hand it what is to be decoded, and learn what its worker cannot do."""
        for batch in self._batches:
            measurer.take(batch)
        self._batches.clear()
        self._can_decode = measurer.can_decode
        if not self._can_decode:
            self._pipeline.stop_decoding()
        if measurer.faces_have_failed:
            self._pipeline.stop_finding_faces()

    def _feed(self, data: memoryview, arrival_s: float) -> Delivered | None:
        self._fed_s = max(self._fed_s, arrival_s)
        self._now_s = max(self._now_s, arrival_s)
        return self._guard(lambda pipeline: pipeline.feed(data, self._fed_s))

    def _guard(self, step: Callable[[Pipeline], _Result]) -> _Result | None:
        try:
            return step(self._pipeline)
        except ProbeError:
            raise
        except Exception as error:
            self._faults.failed(f"the analysis restarts after {error!r}; please report this")
            self._restarts += 1
            self._pipeline.restart(self._selection.service_id)
            if self._passed_pids is not None:
                self._pipeline.pass_only(self._passed_pids)
            return None
