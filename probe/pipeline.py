"""Bytes in, scores out. It reads its table and face model, and has no other I/O and no clock."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property, partial

from probe.errors import UsageError
from probe.monitor import Monitor
from probe.quality.mos_table import load_table
from probe.quality.pooling import Pool
from probe.quality.records import DeadTime, FrameScore, VideoFigures
from probe.quality.scorer import Scorer
from probe.quality.scrambled import ScrambledScorer
from probe.saliency.faces import FaceDetector, open_detector
from probe.settings import DECODE_MODES, Settings
from probe.summary import ServiceSummary, Summary
from probe.transport.demux import Demux
from probe.transport.records import Delivered, Lull, Pes, Service, ServiceList, Traffic
from probe.video.damage.deferral import Batch
from probe.video.picture import FrameMaps
from probe.video.time.pace import PAUSE_S

__all__ = ["FrameListener", "Pipeline", "ServiceSummary", "Summary"]

FrameListener = Callable[[Service, FrameScore, FrameMaps | None], None]
_MAX_DEPARTED = 64
_Key = tuple[int | None, int | None]


class Pipeline:
    """Results do not depend on how the bytes are chunked."""

    def __init__(
        self,
        settings: Settings,
        on_frame: FrameListener | None = None,
        defer: Callable[[Batch], None] | None = None,
    ) -> None:
        """With `defer`, which gets what is to be decoded, summaries have estimates and drafts."""
        if settings.decode not in DECODE_MODES:
            modes = ", ".join(DECODE_MODES)
            raise UsageError(f"unknown decode mode '{settings.decode}'; use one of {modes}")
        self._settings, self._on_frame, self._defer = settings, on_frame, defer
        self._new_pool = partial(Pool, load_table(settings.mos_table), settings.pooling)
        self._new_pool()
        self._new_scorer(None)  # a wrong name fails here, not at the first picture
        self._frame_rate: float | None = None
        self._services: dict[_Key, tuple[Service, Monitor]] = {}
        self.restart(settings.service_id)

    @cached_property
    def _detector(self) -> FaceDetector | None:
        """Looked for at the first service, so that unusable input gets its error line alone."""
        settings = self._settings
        wanted = settings.faces and settings.decode != "never"
        return open_detector(settings.face_model) if wanted else None

    def restart(self, service_id: int | None) -> None:
        """Forget the stream and the period so far, and follow this service, or all."""
        for _, monitor in self._services.values():
            monitor.abandon()
        self._demux, self._services = Demux(service_id), {}
        self._departed: dict[_Key, tuple[Service, Monitor]] = {}
        """Services that left during this period. Those that had frames are still reported."""
        self._by_pid: dict[int | None, list[tuple[Service, Monitor]]] = {}
        self._scrambled: dict[_Key, ScrambledScorer] = {}
        """Only for the services that have been scrambled."""

    def feed(self, data: bytes | bytearray | memoryview, now_s: float | None = None) -> Delivered:
        """Take transport stream bytes. If they are live, `now_s` is their monotonic time."""
        self.feed_events(self._demux.feed(data, now_s))
        return self._demux.take_delivered()

    def feed_events(self, events: Iterable[Pes | ServiceList], now_s: float | None = None) -> None:
        """Take video that is already demultiplexed. Its time is that of each `Pes.moment`."""
        for event in events:
            if isinstance(event, Pes):
                for service, monitor in self._by_pid.get(event.pid, ()):
                    monitor.push(event)
                    if event.outline:
                        self._scrambled_scorer(service).push(event)
            else:
                self._follow(event.services)

    def assume_frame_rate(self, frame_rate: float | None) -> None:
        """For later services whose headers and timestamps give none."""
        self._frame_rate = frame_rate

    def interrupt(self) -> None:
        """The probe itself lost input here. Scoring resumes at the next entry point."""
        self.feed_events(self._demux.interrupt())
        self.flush()
        for _, monitor in self._services.values():
            monitor.account.excuse_until(self._demux.lull(None).now_s)
        for scorer in self._scrambled.values():
            scorer.rejoin()

    def await_input(self, since_s: float) -> None:
        """After `interrupt`: the input itself has failed, so silence from `since_s` on counts."""
        self._demux.await_input(since_s)

    def finish(self) -> None:
        """The transport stream has ended."""
        self.feed_events(self._demux.finish())
        for service, monitor in self._services.values():
            monitor.finish(self._demux.lull(service.video_pid))
        for scorer in self._scrambled.values():
            scorer.flush()

    def flush(self, *, unfinished: bool = True) -> None:
        """Score the frames that are still held back."""
        for _, monitor in self._services.values():
            monitor.flush(unfinished=unfinished)
        for scorer in self._scrambled.values():
            scorer.flush()

    def stop_decoding(self) -> None:
        """From here on, work as in the mode `never`."""
        self._settings = replace(self._settings, decode="never")
        for _, monitor in (*self._services.values(), *self._departed.values()):
            monitor.stop_decoding()

    def stop_finding_faces(self) -> None:
        if self._detector:
            self._detector.working = False

    def learn(self, sections: Iterable[tuple[int, bytes]]) -> None:
        """Take tables that were read before this input began, each with its PID."""
        self.feed_events(self._demux.learn(sections))

    def pass_only(self, pids: frozenset[int]) -> None:
        """From here on a filter lets only these PIDs through. The others' absence is no fault."""
        self._demux.pass_only(pids)

    def has_pictures(self) -> bool:
        """Whether any frame has been scored since the last summary."""
        return any(monitor.has_picture for _, monitor in self._services.values())

    def listed_service_ids(self) -> tuple[int, ...]:
        return self._demux.listed_service_ids()

    def shown_size(self, service: Service) -> tuple[int, int] | None:
        """The width and height of a service's first picture."""
        known = self._services.get(_key(service)) or self._departed.get(_key(service))
        return known[1].shown_size if known else None

    def settle(self, now_s: float | None) -> None:
        """Where video has stopped, score the frames that are held back and those now overdue."""
        for pid in list(self._by_pid):
            if pid is not None and self._demux.lull(pid).quiet_s > PAUSE_S:
                self.feed_events(self._demux.end_early(pid))
        for key, (service, monitor) in self._services.items():
            lull = self._demux.lull(service.video_pid, now_s)
            monitor.settle(lull)
            if scorer := self._scrambled.get(key):
                scorer.settle(lull)

    def take_summary(self, now_s: float | None = None) -> Summary:
        """The period since the last call."""
        self.settle(now_s)
        traffic = self._demux.take_traffic()
        departed = [_summarise(*each, Traffic(), Lull(0)) for each in self._departed.values()]
        self._departed.clear()
        current = []
        for service, monitor in self._services.values():
            pid = service.video_pid
            own = Traffic() if pid is None else traffic.get(pid, Traffic())
            summary = _summarise(service, monitor, own, self._demux.lull(pid, now_s))
            current.append(self._with_scrambled_score(summary, service, own))
        services = (*(each for each in departed if each.scores.frames), *current)
        return Summary(self._demux.take_counters(), services, self._demux.take_pids())

    def _with_scrambled_score(
        self, summary: ServiceSummary, service: Service, traffic: Traffic
    ) -> ServiceSummary:
        """The scorer's period ends whatever the state, but only a scrambled service shows it."""
        if summary.state != "scrambled" and _key(service) not in self._scrambled:
            return summary
        mos, rates = self._scrambled_scorer(service).take_period(traffic)
        if summary.state != "scrambled":
            return summary
        video = VideoFigures(fps=rates.fps, kbps=rates.kbps)
        return replace(summary, mos_scrambled=mos, video=video)

    def _scrambled_scorer(self, service: Service) -> ScrambledScorer:
        if (key := _key(service)) not in self._scrambled:
            self._scrambled[key] = ScrambledScorer(service, self._new_pool)
        return self._scrambled[key]

    def _new_scorer(self, detector: FaceDetector | None) -> Scorer:
        settings = self._settings
        return Scorer(
            settings.saliency,
            detector,
            keep_maps=settings.keep_maps,
            keep_thumbnails=settings.keep_thumbnails,
        )

    def _follow(self, services: tuple[Service, ...]) -> None:
        previous, self._services, self._by_pid = self._services, {}, {}
        for service in services:
            key = _key(service)
            known = previous.pop(key, None)
            if known is None:
                known = self._departed.pop(key, None)
            before, monitor = known or (None, None)
            if monitor is None:
                monitor = Monitor(
                    service.codec,
                    self._settings,
                    self._new_scorer(self._detector),
                    self._new_pool,
                    self._defer,
                    self._frame_rate,
                )
            elif before and (before.video_pid, before.codec) != (service.video_pid, service.codec):
                monitor.change_stream(service.codec, has_video=service.video_pid is not None)
            monitor.account.pace.has_stills = service.has_stills
            monitor.is_radio = service.is_radio
            if self._on_frame:
                monitor.on_frame = partial(self._on_frame, service)
            self._services[key] = service, monitor
            self._by_pid.setdefault(service.video_pid, []).append((service, monitor))
            if scorer := self._scrambled.get(key):
                scorer.follow(service)
        for key, (service, monitor) in previous.items():
            self._scrambled.pop(key, None)
            monitor.flush()
            monitor.account.close()
            if monitor.shown_size and len(self._departed) < _MAX_DEPARTED:
                self._departed[key] = service, monitor


def _key(service: Service) -> _Key:
    """A service keeps its identity when its video moves to another PID."""
    return (None, service.video_pid) if service.service_id is None else (service.service_id, None)


def _summarise(service: Service, monitor: Monitor, traffic: Traffic, lull: Lull) -> ServiceSummary:
    period = monitor.take_period(traffic, lull)
    return ServiceSummary(
        replace(service, codec=monitor.codec),
        period.state,
        period.scores,
        monitor.saliency if period.state == "ok" else None,
        period.absent_s,
        period.draft,
        period.video,
        period.dead.dead_time() if period.dead else DeadTime(),
        period.dead if period.dead and period.dead.is_open else None,
    )
