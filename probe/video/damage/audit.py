"""Looks through one GOP for damage that the transport layer did not show."""

import av

from probe.video.damage.decoder import Decoder, Detail, Output, blank
from probe.video.frames.coded import CodedFrame
from probe.video.picture import BLUE_DIFFERENCE, plane_array

MAX_AUDIT_FRAMES = 32


class Audit:
    """One decoder that conceals nothing: a part of a picture that stays blank failed to decode."""

    def __init__(self, codec: str, entry: CodedFrame) -> None:
        self.frames = 0
        self.found_damage = False
        self._decoder = Decoder(codec, Detail(), conceal=False)
        self._entry, self._parameters = entry, entry.parameters

    def take(self, coded: CodedFrame) -> None:
        """Only references are decoded: they hold most of the bytes, and all damage that lasts."""
        self.frames += 1
        if not coded.header.reference:
            self._parameters += coded.new_parameters
            return
        fields = coded.as_received()
        fields[0], self._parameters = self._parameters + fields[0], b""
        # Pictures shown before the entry point refer to a GOP that this decoder never had.
        judged = coded.time >= self._entry.time and not coded.unfinished
        self._inspect(self._decoder.decode(fields, self.frames if judged else None, _blank_chroma))
        self.found_damage |= judged and self._decoder.refused and not self._entry.header.recovery

    def finish(self) -> None:
        self._inspect(self._decoder.stop())

    def _inspect(self, outputs: list[Output]) -> None:
        for _, frame in outputs:
            if len(frame.planes) > BLUE_DIFFERENCE:
                # An odd step meets both fields and every row of macroblocks.
                self.found_damage |= not plane_array(frame, BLUE_DIFFERENCE)[::3, 4::8].all()


def _blank_chroma(frame: av.VideoFrame) -> None:
    blank(frame, (BLUE_DIFFERENCE,))
