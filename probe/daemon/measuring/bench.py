"""Does the daemon's orders. This is where PyAV and the face model are loaded."""

import ctypes
import time
from collections.abc import Callable
from functools import cached_property

import av

from probe.daemon.measuring.camera import Camera, Weigh
from probe.daemon.measuring.orders import AUDIT, LOOK, PARTIAL, Order, Reply
from probe.quality.scorer import Scorer, Weighing
from probe.saliency.faces import FaceDetector, open_detector
from probe.settings import Settings
from probe.video.damage.jobs import AuditFrame, EndAudit, QpSample, Release, Result, Start
from probe.video.damage.look import sight_of
from probe.video.damage.partial import Partial
from probe.video.damage.twins import Twins
from probe.video.damage.worker import InlineWorker
from probe.video.syntax.registry import CODECS


class Bench:
    def __init__(self, settings: Settings, cpu: Callable[[], float] = time.process_time) -> None:
        self._settings, self._cpu = settings, cpu
        self._workers: dict[int, tuple[str, InlineWorker[Weighing]]] = {}
        """With the method of each."""
        self._qp_samples: list[QpSample] = []
        self._camera = Camera(settings.jpeg_bytes) if settings.jpeg_bytes else None

    @cached_property
    def _detector(self) -> FaceDetector | None:
        """Loaded at once, so that the time that this takes is not put down to a job."""
        detector = open_detector(self._settings.face_model) if self._settings.faces else None
        if detector:
            detector.detect(av.VideoFrame(64, 64, "gray"))
        return detector

    def do(self, order: Order) -> Reply:
        return self._look(order) if order.method == LOOK else self._measure(order)

    def _look(self, order: Order) -> Reply:
        began_s = self._cpu()
        frames = [job.frame for job in order.jobs if isinstance(job, AuditFrame)]
        sight = sight_of(
            CODECS[order.codec], frames, self._camera.jpeg_of if self._camera else None
        )
        _return_free_memory()
        return Reply([], self._cpu() - began_s, lacks_faces=False, sight=sight)

    def _measure(self, order: Order) -> Reply:
        detector = None if order.method == AUDIT else self._detector
        began_s = self._cpu()
        self._qp_samples.clear()
        results: list[Result[object]] = []
        for job in order.jobs:
            method, worker = self._workers.get(order.key, (None, None))
            if worker is None or (isinstance(job, Start) and method != order.method):
                worker = self._new_worker(order, detector)
                self._workers[order.key] = order.method, worker
            worker.submit(job)
            results += (result for answer in worker.collect(wait=True) for result in answer)
            if isinstance(job, Release | EndAudit):
                del self._workers[order.key], worker
                _return_free_memory()
        if self._camera:
            self._camera.attach_worst(results)
        lacks_faces = order.method != AUDIT and not (detector and detector.working)
        return Reply(results, self._cpu() - began_s, lacks_faces, tuple(self._qp_samples))

    def _new_worker(self, order: Order, detector: FaceDetector | None) -> InlineWorker[Weighing]:
        weigh: Weigh = Scorer(self._settings.saliency, detector).weigh
        weigh = self._camera.watching(weigh) if self._camera else weigh
        method = Partial if order.method == PARTIAL else Twins
        return InlineWorker(CODECS[order.codec], weigh, method, self._qp_samples.append)


def _return_free_memory() -> None:
    """glibc would keep the pictures' buffers for as long as the worker stays."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
