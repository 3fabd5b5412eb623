"""Follows in which PES packet the next picture begins, and whether its timestamp is that packet's.

A PES packet can end anywhere, and hold any number of pictures. Its timestamp belongs to the first
access unit that starts in it (ISO/IEC 13818-1 2.4.3.7). An access unit starts with its *leading
units*: a delimiter, parameter sets and the like. So a packet that opens between those and the
picture's first slice is put off: it can only speak for a later picture.

In MPEG-2 the timestamp belongs to the first picture header instead. Some multiplexers go by the
leading units there too, which shows as a timestamp that no picture header in its packet has taken.
"""

from probe.transport.records import Pes
from probe.video.syntax.codec import Codec


class Origin:
    def __init__(self, codec: Codec) -> None:
        self.pes = Pes(0, b"")
        """The packet in which the next picture begins, as far as the units so far show."""
        self.is_stamped = False
        """That packet has a timestamp, and it is the next picture's."""
        self.signalled = False
        """A discontinuity was announced. It stands until the owner clears it."""
        self.has_leading_units = False
        self._codec = codec
        self._put_off: list[Pes] = []

    def enter(self, pes: Pes) -> None:
        """The next unit is the first to start in `pes`."""
        if self.has_leading_units and (self.is_stamped or not self._codec.stamps_picture_header):
            # Of several, the last has the timestamp that counts, but any may signal.
            self._put_off = [*(each for each in self._put_off if each.discontinuity), pes][-2:]
        else:
            self.pes, self.is_stamped = pes, pes.pts is not None
            self.signalled |= pes.discontinuity

    def note_leading_unit(self, code: int) -> None:
        if self.has_leading_units and code == self._codec.delimiter_code:
            self.forget_leading_units()
        self.has_leading_units = True

    def forget_leading_units(self) -> None:
        """They are not those of the next picture."""
        self.has_leading_units = False
        while self._put_off:
            self.enter(self._put_off.pop(0))

    def note_picture(self) -> None:
        """It has begun, and used up the timestamp."""
        self.is_stamped = self.has_leading_units = False
        if self._put_off:
            self.forget_leading_units()

    def note_gap(self) -> None:
        """The picture that a timestamp was meant for may be in the gap."""
        self.forget_leading_units()
        self.is_stamped = False
