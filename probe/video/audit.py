"""Looks through one GOP for damage that the transport layer did not show."""

import av

from probe.video.coded import CodedFrame
from probe.video.decoded import plane_array
from probe.video.decoder import Decoder, Output, blank
from probe.video.twins import as_received

MAX_AUDIT_FRAMES = 32
_BLUE_DIFFERENCE = 1


class Audit:
    """One decoder that conceals nothing: a part of a picture that stays blank failed to decode."""

    def __init__(self, codec: str, entry: CodedFrame) -> None:
        self.frames = 0
        self.found_damage = False
        self._decoder = Decoder(codec, conceal=False, deblock=False)
        self._entry = entry

    def take(self, coded: CodedFrame) -> None:
        fields = as_received(coded)
        if coded is self._entry:
            fields[0] = coded.parameters + fields[0]
        # Pictures shown before the entry point refer to a GOP that this decoder never had.
        judged = coded.time >= self._entry.time and not coded.unfinished
        self._inspect(self._decoder.decode(fields, self.frames if judged else None, _blank_chroma))
        self.found_damage |= judged and self._decoder.refused and not self._entry.header.recovery
        self.frames += 1

    def finish(self) -> None:
        self._inspect(self._decoder.stop())

    def _inspect(self, outputs: list[Output]) -> None:
        for _, frame in outputs:
            if len(frame.planes) > _BLUE_DIFFERENCE:
                # An odd step meets both fields and every row of macroblocks.
                self.found_damage |= not plane_array(frame, _BLUE_DIFFERENCE)[::3, 4::8].all()


def _blank_chroma(frame: av.VideoFrame) -> None:
    if len(frame.planes) > _BLUE_DIFFERENCE:
        blank(frame, _BLUE_DIFFERENCE)
