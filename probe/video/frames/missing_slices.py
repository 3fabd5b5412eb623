"""Notices slices that were lost upstream of a remultiplexer, where no counter shows it."""

from collections.abc import Callable, Sequence
from contextlib import suppress

from probe.video.syntax.bits import HeaderError

_REGULAR = 3
_MOST_REGULAR = 12


class SliceLayout:
    """Learns how an encoder cuts its frames into slices.

    It reads their addresses only when a frame has too few, so a regular stream costs a count.
    """

    def __init__(self, address: Callable[[bytes], int]) -> None:
        self._address = address
        self._usual: Sequence[bytes] = ()
        self._usual_before: Sequence[bytes] = ()
        self._regularity = 0

    @property
    def usual_count(self) -> int:
        return len(self._usual)

    def take(self, slices: Sequence[bytes]) -> float:
        """Learn from a frame's slices, and return the share of the usual ones that it lacks."""
        if len(slices) == self.usual_count:
            self._usual_before, self._usual = self._usual, slices
            self._regularity = min(self._regularity + 1, _MOST_REGULAR)
            return 0.0
        too_few = len(slices) < self.usual_count and self._regularity >= _REGULAR
        share = self._absent_share(slices) if too_few else 0.0
        self._regularity -= 1
        if self._regularity <= 0 or len(slices) > self.usual_count:
            self._usual, self._regularity = slices, 0
        return share

    def _absent_share(self, slices: Sequence[bytes]) -> float:
        usual, found = self._addresses(self._usual), self._addresses(slices)
        # An encoder that limits the bytes in a slice can repeat a count, but not the addresses.
        if found and found < usual == self._addresses(self._usual_before):
            return 1 - len(found) / len(usual)
        return 0.0

    def _addresses(self, slices: Sequence[bytes]) -> set[int]:
        found = set()
        for unit in slices:
            with suppress(HeaderError):
                found.add(self._address(unit))
        return found
