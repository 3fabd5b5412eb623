"""The compressed frames that a decoder would need in order to get to the latest one."""

from probe.video.damage.reach import AssessedFrame
from probe.video.frames.coded import CodedFrame
from probe.video.limits import MAX_GOP_BYTES, MAX_GOP_PICTURES


class Gop:
    def __init__(self, first: CodedFrame) -> None:
        self.frames: list[AssessedFrame] = []
        """In coded order, from an entry point on. Once over a limit, empty until the next."""
        self.lost_references = False
        """Whether the decoders that get these frames may have a wrong list of references."""
        self._first = first
        self._bytes = 0

    def add(self, assessed: AssessedFrame) -> None:
        frame = assessed.frame
        self.lost_references |= frame.breaks_references
        if self.frames or frame.header.is_entry_point or frame is self._first:
            self.frames.append(assessed)
            self._bytes += frame.size
            if self._bytes > MAX_GOP_BYTES or len(self.frames) > MAX_GOP_PICTURES:
                self.frames, self._bytes = [], 0

    def drop_before(self, entry: CodedFrame) -> None:
        places = (index for index, each in enumerate(self.frames) if each.frame is entry)
        del self.frames[: next(places, len(self.frames))]
        self._bytes = sum(each.frame.size for each in self.frames)

    def forget_earlier_losses(self) -> None:
        """Decoding will start afresh at the entry point, so only what follows that counts."""
        self.lost_references = any(each.frame.breaks_references for each in self.frames[1:])
