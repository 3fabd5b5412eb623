"""Does the daemon's orders. This is where PyAV and the face model are loaded."""

import ctypes
import time
from collections.abc import Callable
from functools import cached_property

import av

from probe.daemon.measuring.orders import AUDIT, PARTIAL, Order, Reply
from probe.quality.scorer import Scorer, Weighing
from probe.saliency.faces import FaceDetector, open_detector
from probe.settings import Settings
from probe.video.damage.jobs import EndAudit, Release, Result, Start
from probe.video.damage.partial import Partial
from probe.video.damage.twins import Twins
from probe.video.damage.worker import InlineWorker
from probe.video.syntax.registry import CODECS


class Bench:
    def __init__(self, settings: Settings, cpu: Callable[[], float] = time.process_time) -> None:
        self._settings, self._cpu = settings, cpu
        self._workers: dict[int, tuple[str, InlineWorker[Weighing]]] = {}
        """With the method of each."""

    @cached_property
    def _detector(self) -> FaceDetector | None:
        """Loaded at once, so that the time that this takes is not put down to a job."""
        detector = open_detector(self._settings.face_model) if self._settings.faces else None
        if detector:
            detector.detect(av.VideoFrame(64, 64, "gray"))
        return detector

    def do(self, order: Order) -> Reply:
        detector = None if order.method == AUDIT else self._detector
        began_s = self._cpu()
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
        lacks_faces = order.method != AUDIT and not (detector and detector.working)
        return Reply(results, self._cpu() - began_s, lacks_faces)

    def _new_worker(self, order: Order, detector: FaceDetector | None) -> InlineWorker[Weighing]:
        weigh = Scorer(self._settings.saliency, detector).weigh
        return InlineWorker(
            CODECS[order.codec], weigh, Partial if order.method == PARTIAL else Twins
        )


def _return_free_memory() -> None:
    """glibc would keep the pictures' buffers for as long as the worker stays."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
