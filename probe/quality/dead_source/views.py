"""Keeps the compressed frames that it would take to decode the latest picture."""

from probe.video.frames.coded import CodedFrame
from probe.video.limits import MAX_GOP_BYTES, MAX_GOP_PICTURES

View = tuple[CodedFrame, ...]
"""From an entry point to the frame that is wanted."""


class Views:
    def __init__(self) -> None:
        self._frames: list[CodedFrame] = []
        """Empty from a loss, or a limit, until the next entry point."""
        self._bytes = 0

    def add(self, frame: CodedFrame) -> None:
        """In coded order."""
        is_entry = frame.header.is_entry_point and frame.can_start_decoding and not frame.lost
        is_full = self._bytes > MAX_GOP_BYTES or len(self._frames) > MAX_GOP_PICTURES
        if is_entry or is_full or frame.hit or frame.follows_loss:
            self._frames, self._bytes = [], 0
        is_needed = frame.header.reference or frame.new_parameters
        if (is_entry or self._frames) and is_needed and not (frame.hit or frame.lost):
            self._frames.append(frame)
            self._bytes += frame.coded_bytes

    def of(self, frame: CodedFrame, *, entry_only: bool) -> View | None:
        """`frame` is the latest. None unless a decoder would make a whole picture of it."""
        frames = self._frames
        if not frames or frames[-1] is not frame or frame.unfinished:
            return None
        entry = frames[0]
        if len(frames) <= (entry.header.recovery or 0) or (entry_only and frame is not entry):
            return None
        # Only an anchor: a frame shown before the last one would not have that one's news.
        return None if any(each.time > frame.time for each in frames) else tuple(frames)
