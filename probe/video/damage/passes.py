"""A pair of twins that decodes no further than the frames asked of it need."""

from collections.abc import Callable, Sequence
from typing import Protocol

from probe.video.damage.decoder import Detail
from probe.video.damage.twins import Finding, Twins
from probe.video.frames.coded import CodedFrame
from probe.video.syntax.header import Syntax


class Numbered(Protocol):
    serial: int
    """Its place in the coded order."""
    frame: CodedFrame


class Lane:
    """`record` is called once for each frame asked for, while its picture is still valid."""

    def __init__(self, syntax: Syntax, detail: Detail, record: Callable[[Finding], None]) -> None:
        self.awaited: set[int] = set()
        self.needed_at = 0
        """The display time of the frame that was last asked for."""
        self._syntax, self._detail, self._record = syntax, detail, record
        self._twins: Twins | None = None
        self._decoded_to: int | None = None

    @property
    def running(self) -> bool:
        return self._decoded_to is not None

    def withholds(self, serial: int) -> bool:
        """Whether the viewer will never show that frame, although it may be intact."""
        return self._twins is not None and self._twins.withheld == serial

    def is_behind(self, serial: int) -> bool:
        """Whether it has yet to pass a frame before `serial`."""
        return self._decoded_to is not None and self._decoded_to < serial - 1

    def ask_for(self, item: Numbered) -> None:
        self.awaited.add(item.serial)
        self.needed_at = item.frame.time

    def catch_up(self, gop: Sequence[Numbered], affordable: Callable[[], bool]) -> bool:
        """Decode to the end of `gop`, passing over what nothing awaited depends on.

        Unless the lane is running, `gop` begins with an entry point. If it cannot afford to get
        there, it stops and returns False, and `awaited` keeps what it did not reach.
        """
        if not affordable():
            self.stop()
            return False
        decoded_to = self._decoded_to
        self._twins = twins = self._twins or Twins(self._syntax.codec, self._detail)
        if decoded_to is None:
            twins.start(gop[0].frame, may_leave_holes=self._syntax.may_leave_holes)
        start = len(gop)
        while start and (decoded_to is None or gop[start - 1].serial > decoded_to):
            start -= 1
        for item in gop[start:]:
            wanted = item.serial in self.awaited
            if wanted or item.frame.header.reference or item.frame.breaks_references:
                self._hand_on(twins.decode(item.frame, item.serial, wanted=wanted))
            else:
                twins.skip(item.frame)
            self._decoded_to = item.serial
            if item is not gop[-1] and not affordable():
                self.stop()
                return False
        return True

    def stop(self) -> None:
        """Report on every awaited frame. The lane starts again at an entry point."""
        if self._twins and self.running:
            self._hand_on(self._twins.stop())
        self._decoded_to = None

    def release(self) -> None:
        """Stop, and give back the decoders' memory."""
        self.stop()
        self._twins = None

    def _hand_on(self, findings: list[Finding]) -> None:
        for finding in findings:
            self.awaited.remove(finding.serial)
            self._record(finding)
