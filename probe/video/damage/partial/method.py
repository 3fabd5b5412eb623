"""Decides what the one decoder gets, and gives each requested frame its finding.

A frame's vectors come out of the decoder with its picture, in display order, but its error map
needs those of its references. So frames wait in coded order until they have left the decoder.
"""

from collections import deque
from dataclasses import dataclass

import av
import numpy as np

from probe.arrays import FloatArray
from probe.video.damage.decoder import Output
from probe.video.damage.jobs import Decode, Detail, Start
from probe.video.damage.method import Finding
from probe.video.damage.partial import error_map, watermark
from probe.video.damage.partial.lone_decoder import LoneDecoder
from probe.video.frames.coded import TICKS_PER_S
from probe.video.motion import exported_vectors
from probe.video.syntax.codec import Codec

_MOST_WAITING_FRAMES = 48
_MAX_REFERENCES = 16


@dataclass(slots=True)
class _Waiting:
    job: Decode
    picture: av.VideoFrame | None = None


class Partial:
    def __init__(self, codec: Codec, detail: Detail) -> None:
        self._codec = codec
        self._decoder = LoneDecoder(codec)
        self._waiting: dict[int, _Waiting] = {}
        self._references: deque[tuple[int, FloatArray | None]] = deque(maxlen=_MAX_REFERENCES)

    def start(self, job: Start) -> None:
        self._references.clear()
        self._decoder.start(job.entry)

    def decode(self, job: Decode) -> list[Finding]:
        held = [each.picture for each in self._waiting.values() if each.picture]
        self._waiting[job.serial] = _Waiting(job)
        return self._settle(self._decoder.decode(job, job.parameters, held))

    def stop(self) -> list[Finding]:
        return self._settle(self._decoder.stop())

    def _settle(self, outputs: list[Output]) -> list[Finding]:
        for serial, picture in outputs:
            if serial in self._waiting:
                self._waiting[serial].picture = picture
        findings = []
        for serial, each in list(self._waiting.items()):
            if self._decoder.holds(serial) and len(self._waiting) <= _MOST_WAITING_FRAMES:
                break
            del self._waiting[serial]
            errors = self._errors(each.job, each.picture) if each.picture else None
            if each.job.frame.header.reference:
                self._references.append((each.job.frame.time, errors))
            if each.job.request:
                depth = None if errors is None else error_map.depth(errors)
                findings.append((each.job.frame.time, Finding(serial, each.picture, depth)))
        return [finding for _, finding in sorted(findings, key=lambda each: each[0])]

    def _errors(self, job: Decode, picture: av.VideoFrame) -> FloatArray:
        frame, request = job.frame, job.request
        holes: FloatArray = watermark.unwritten(picture, job.serial).mean(0)
        if frame.header.type == "I" or (request and not request.reached):
            return holes
        if request and frame.missing_references:
            for offset_s in (-request.past_reference_s, request.future_reference_s):
                time = frame.time + round(offset_s * TICKS_PER_S)
                if all(time != each for each, _ in self._references):
                    self._references.append((time, None))
        known = sorted(self._references, key=lambda each: each[0])
        maps = [np.ones_like(holes) if each is None else each for _, each in known]
        count = sum(time < frame.time for time, _ in known)
        past = maps[count - 1] if count else np.zeros_like(holes)
        future = maps[count] if count < len(maps) and frame.header.type == "B" else past
        vectors = exported_vectors(picture)
        if vectors is None:
            return np.maximum(holes, (past + future) / 2)
        return np.maximum(holes, error_map.carried(vectors, past, future, intra=True))
