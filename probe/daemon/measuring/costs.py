"""How much CPU time and memory a batch will take. No I/O, no clock.

A batch's *work* is what it would take on the machine where the constants here were measured. This
machine's speed is first guessed from the worker's start-up, and then learnt from each batch.
"""

from probe.daemon.measuring.orders import AUDIT, LOOK, PARTIAL, TWINS
from probe.video.damage.deferral import Batch
from probe.video.damage.jobs import Decode
from probe.video.picture import MACROBLOCK, buffers_needed

_FRAME_S, _MACROBLOCK_S, _BYTE_S = 0.3e-3, 0.25e-6, 0.07e-6
"""What one decoder takes."""
_TWINS = 2.4
"""Two decoders, and their difference."""
_WEIGHING_S, _WEIGHING_MACROBLOCK_S = 0.5e-3, 0.15e-6
_START_UP_S = 0.2
_FACE_MODEL_S = 0.05
_MEMORY_S = 1.0
"""Of work: an older batch says less about the speed now."""
_FIRST_GUESS_S = 0.05
"""The guess from the start-up counts as so much work."""
_PROCESSES_BYTES, _FACE_MODEL_BYTES = 88e6, 20e6
"""The daemon and the worker, before any picture."""
_BUFFER_BYTES_PER_PIXEL = 2.0
"""At 8 bits, with the decoder's tables."""


def twins_bytes(batch: Batch, *, faces: bool) -> float:
    """Of both processes."""
    geometry = batch.frames[0].frame.header.geometry
    buffers = 2 * buffers_needed(geometry.reference_frames, batch.source.reorder_depth)
    samples = geometry.width * geometry.height * (2 if geometry.sample_format[1] > 8 else 1)
    pictures = buffers * samples * _BUFFER_BYTES_PER_PIXEL
    return _PROCESSES_BYTES + faces * _FACE_MODEL_BYTES + pictures


def work_s(batch: Batch) -> dict[str, float]:
    """By method."""
    every_s = anchors_s = weighing_s = 0.0
    for job in batch.frames:
        header = job.frame.header
        macroblocks = header.geometry.width * header.geometry.height / MACROBLOCK**2
        decoding_s = _FRAME_S + _MACROBLOCK_S * macroblocks + _BYTE_S * job.frame.size
        every_s += decoding_s
        anchors_s += decoding_s * (header.type != "B" or job.frame.hit)
        if isinstance(job, Decode) and job.request:
            weighing_s += _WEIGHING_S + _WEIGHING_MACROBLOCK_S * macroblocks
    if batch.stands_alone:
        return {AUDIT if batch.is_audit else LOOK: every_s}
    return {TWINS: _TWINS * every_s + weighing_s, PARTIAL: anchors_s + weighing_s}


class Speed:
    def __init__(self) -> None:
        self._work_s = self._cpu_s = _FIRST_GUESS_S
        self._has_learnt = False
        self.start_up_s = _START_UP_S + _FACE_MODEL_S

    @property
    def longest_step_s(self) -> float:
        """An HD entry picture or a large import, neither of which can be interrupted."""
        return self.start_up_s / 10

    def cpu_s(self, work_s: float) -> float:
        return work_s * self._cpu_s / self._work_s

    def note_start_up(self, cpu_s: float) -> None:
        slowness = cpu_s / _START_UP_S
        self.start_up_s = cpu_s + slowness * _FACE_MODEL_S
        if not self._has_learnt:
            self._cpu_s = self._work_s * slowness

    def note_batch(self, work_s: float, cpu_s: float) -> None:
        kept = _MEMORY_S / (_MEMORY_S + work_s)
        self._work_s, self._cpu_s = self._work_s * kept + work_s, self._cpu_s * kept + cpu_s
        self._has_learnt = True
