"""One video stream: PES packets in, a verdict on each frame out."""

from collections.abc import Callable
from typing import Generic

from probe.transport.records import Pes
from probe.video.damage.planner import Examiner, Measure, Measurement, Policy, Verdict
from probe.video.frames.assembly import Assembler
from probe.video.frames.coded import CodedFrame
from probe.video.frames.lost_frames import Timeline
from probe.video.limits import MAX_PICTURE_PIXELS
from probe.video.syntax.bits import START_CODE
from probe.video.syntax.h264.parser import H264
from probe.video.syntax.header import Geometry, Syntax
from probe.video.syntax.hevc.parser import Hevc
from probe.video.syntax.mpeg2.parser import Mpeg2

SYNTAXES: dict[str, Callable[[], Syntax]] = {"h264": H264, "hevc": Hevc, "mpeg2video": Mpeg2}
_DEFAULT_FRAME_RATE = 25.0
_SNIFF_BYTES = 512


def sniff_codec(payload: bytes) -> str | None:
    """The codec whose sequence header opens a PES payload, where no table names one."""
    for unit in payload[:_SNIFF_BYTES].split(START_CODE)[1:]:
        if unit.startswith(b"\xb3"):
            return "mpeg2video"
        if unit.startswith(b"\0"):
            return None  # an MPEG-2 picture, whose slice codes would pass for NAL headers
        if unit.startswith(b"\x40\x01"):
            return "hevc"
        if unit.startswith((b"\x27", b"\x47", b"\x67")):
            return "h264"
    return None


class Track(Generic[Measurement]):
    """Starts at the first entry point, and again after each change of programme or picture size."""

    def __init__(
        self,
        codec: str,
        policy: Policy,
        measure: Measure[Measurement],
        frame_rate: float | None = None,
    ) -> None:
        self.oversized: Geometry | None = None
        """The size of the latest picture, if it is beyond the limit."""
        self._codec, self._policy, self._measure = codec, policy, measure
        self._frame_rate = frame_rate
        self._syntax = SYNTAXES[codec]()
        self._assembler = Assembler(self._syntax)
        self._sequence: tuple[Geometry, Timeline, Examiner[Measurement]] | None = None

    def push(self, pes: Pes, deliver: Callable[[Verdict[Measurement]], None]) -> None:
        for frame in self._assembler.push(pes):
            self._take(frame, deliver)
        if pes.unfinished:
            self.flush(deliver, unfinished=True)

    def flush(self, deliver: Callable[[Verdict[Measurement]], None], *, unfinished: bool) -> None:
        """Give the verdicts still due. What comes next does not follow from what came before."""
        for frame in self._assembler.flush(unfinished=unfinished):
            self._take(frame, deliver)
        self._end_sequence(deliver, cut=False)
        self._syntax.forget_references()
        self._assembler = Assembler(self._syntax)

    def _take(self, frame: CodedFrame, deliver: Callable[[Verdict[Measurement]], None]) -> None:
        header = frame.header
        if self._sequence:
            geometry, timeline, examiner = self._sequence
            same = header.geometry is geometry or header.geometry == geometry
            ready = timeline.push(frame) if same else None
            if ready is not None:
                for each in ready:
                    for verdict in examiner.take(each):
                        deliver(verdict)
                return
            self._end_sequence(deliver, cut=True)
        geometry = header.geometry
        too_large = geometry.width * geometry.height > MAX_PICTURE_PIXELS
        self.oversized = geometry if too_large else None
        if frame.parameters and not too_large and frame.absent_share < 1:
            frame_rate = geometry.frame_rate or self._frame_rate or _DEFAULT_FRAME_RATE
            self._sequence = (
                geometry,
                Timeline(frame, self._syntax, frame_rate),
                Examiner(self._syntax, geometry, self._policy, self._measure),
            )

    def _end_sequence(self, deliver: Callable[[Verdict[Measurement]], None], *, cut: bool) -> None:
        if self._sequence:
            (_, timeline, examiner), self._sequence = self._sequence, None
            verdicts = [v for frame in timeline.flush(cut=cut) for v in examiner.take(frame)]
            for verdict in verdicts + examiner.finish():
                deliver(verdict)
