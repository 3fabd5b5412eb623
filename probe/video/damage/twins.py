"""Finds damaged macroblocks by decoding twice.

The viewer twin gets the stream as it arrived, and conceals. The marker twin gets only the bytes
that are certain, conceals nothing and starts each picture from a blank buffer. Their pictures
differ exactly where they depend on lost data, through any reference, prediction or filter.
"""

from typing import NamedTuple

import av

from probe.arrays import FloatArray
from probe.video.damage.decoder import Decoder, Detail, Output, blank
from probe.video.damage.difference import depth
from probe.video.frames.coded import CodedFrame
from probe.video.syntax.units import Unit

_LONGEST_DELAY_FRAMES = 48
_MAX_UNPAIRED_FRAMES = 8
_RESERVE_BUFFERS = 2
_NO_QUANTISER = b"\0\0\xff\xff"
_HEVC_SLICES_END = 32 << 1
# After a gap or a bit error the HEVC decoder can run past the end of a slice's data, and carry on
# in both twins alike. On reading these bytes, its arithmetic decoder soon ends the slice.
_ALL_ONES = b"\xff" * 4096


class Finding(NamedTuple):
    serial: int
    frame: av.VideoFrame | None
    """What the viewer sees, valid until the next call. None if the decoder dropped the frame."""
    depth: FloatArray | None
    """How far each macroblock rests on lost data, 0 to 1. None unless both twins gave the frame.

    Averaging of references and the loop filter thin damage out long before they end it.
    """


class Twins:
    def __init__(self, codec: str, detail: Detail) -> None:
        self.withheld: int | None = None
        """The last frame that will never come out because the viewer failed on a later one."""
        self._codec = codec
        self._last_reference = 0
        self._viewer = Decoder(codec, detail, conceal=True)
        self._marker = Decoder(codec, detail, conceal=False)
        self._wanted: dict[int, int] = {}
        """How many frames had been sent when each awaited one was."""
        self._seen: dict[int, av.VideoFrame] = {}
        self._marked: dict[int, av.VideoFrame] = {}
        self._last_seen: av.VideoFrame | None = None
        self._sent = 0
        self._parameters = b""
        """Parameter sets that the decoders have yet to see."""
        self._starting = False
        self._holes = False
        self._doubtful = False
        """Since the start, a loss may have made the viewer leave part of a buffer unwritten."""

    def start(self, entry: CodedFrame, *, may_leave_holes: bool) -> None:
        """Get ready for `entry`, which is the next frame to be decoded."""
        self._parameters, self._holes, self._starting = entry.parameters, may_leave_holes, True
        self._doubtful = False
        if may_leave_holes:
            # Stock the viewer with buffers and a picture, to fill holes from the first frame on.
            for _ in range(max(1 + _RESERVE_BUFFERS - self._viewer.spare_buffers, 1)):
                fields = self._with_parameters(entry.as_received())
                outputs = self._viewer.decode(fields, -1, None, reserve=_RESERVE_BUFFERS)
                for _, self._last_seen in outputs + self._viewer.stop():  # noqa: B020
                    pass

    def skip(self, coded: CodedFrame) -> None:
        """Pass over a frame that no other refers to."""
        self._parameters += coded.new_parameters

    def decode(self, coded: CodedFrame, serial: int, *, wanted: bool) -> list[Finding]:
        """Decode the next frame. Each wanted one is among the findings of this call or a later."""
        self._sent += 1
        if wanted:
            self._wanted[serial] = self._sent
        received = coded.as_received()
        certain = self._certain(coded) if coded.hit or self._codec == "hevc" else received
        self._doubtful |= coded.breaks_references or (coded.hit and self._codec == "hevc")
        fill = self._holes and (coded.hit or self._doubtful)
        busy = [*self._seen.values(), *([self._last_seen] if self._last_seen else ())]
        seen = self._viewer.decode(
            self._with_parameters(received),
            serial,
            self._repeat_last_picture if fill else None,
            busy=busy,
            reserve=_RESERVE_BUFFERS if self._holes and not fill else 0,
        )
        if coded.header.reference and self._codec == "mpeg2video":
            # FFmpeg gives out one anchor only on finishing the next.
            if self._viewer.refused and self._viewer.holds(self._last_reference):
                self.withheld = self._last_reference
            self._last_reference = serial
        marked: list[Output] = []
        # At a start there is nothing for a stand-in to stand among.
        for stand_in in () if self._starting else coded.stand_ins:
            marked += self._mark([self._parameters + coded.new_parameters + stand_in], None, marked)
        marked += self._mark(self._with_parameters(certain), serial, marked)
        self._parameters, self._starting = b"", False
        return self._pair(seen, marked)

    def stop(self) -> list[Finding]:
        """Report on every wanted frame. The next frame must be an entry point."""
        return self._pair(self._viewer.stop(), self._marker.stop())

    def _mark(self, fields: list[bytes], serial: int | None, new: list[Output]) -> list[Output]:
        busy = [*self._marked.values(), *(frame for _, frame in new)]
        return self._marker.decode(fields, serial, blank, busy=busy)

    def _with_parameters(self, fields: list[bytes]) -> list[bytes]:
        return [self._parameters + fields[0], *fields[1:]] if self._parameters else fields

    def _certain(self, coded: CodedFrame) -> list[bytes]:
        if coded.absent_share == 1:
            # Both twins would make the same of it, such as doubling a lone field.
            return [coded.new_parameters + coded.substitute]
        return [b"".join(map(self._up_to_gap, units)) for units in coded.fields]

    def _up_to_gap(self, unit: Unit) -> bytes:
        glued = unit.cut and unit.cut < len(unit.data)
        if glued and self._codec == "mpeg2video" and unit.data[3]:
            return unit.data[:4] + _NO_QUANTISER  # the viewer conceals this slice from its start
        data = unit.data[: unit.cut]
        hevc_slice = self._codec == "hevc" and len(data) > 3 and data[3] < _HEVC_SLICES_END
        return data + _ALL_ONES if hevc_slice else data

    def _repeat_last_picture(self, frame: av.VideoFrame) -> None:
        for source, target in zip(
            self._last_seen.planes if self._last_seen else (), frame.planes, strict=False
        ):
            if source.buffer_size == target.buffer_size:
                target.update(source)  # type: ignore[arg-type]

    def _pair(self, seen: list[Output], marked: list[Output]) -> list[Finding]:
        if seen and self._holes:
            self._last_seen = seen[-1][1]
        self._seen.update(each for each in seen if each[0] in self._wanted)
        self._marked.update(each for each in marked if each[0] in self._wanted)
        crowded = max(len(self._seen), len(self._marked)) > _MAX_UNPAIRED_FRAMES
        findings = []
        # Frames that have come out go first, in display order.
        for serial in dict.fromkeys((*self._seen, *self._wanted)):
            overdue = self._sent - self._wanted[serial] > _LONGEST_DELAY_FRAMES
            overdue |= crowded and (serial in self._seen or serial in self._marked)
            if overdue or not (self._viewer.holds(serial) or self._marker.holds(serial)):
                del self._wanted[serial]
                frame, mark = self._seen.pop(serial, None), self._marked.pop(serial, None)
                found = depth(frame, mark, may_be_blank=self._doubtful)
                findings.append(Finding(serial, frame, found))
        return findings
