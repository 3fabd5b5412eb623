"""Notices slices that were lost upstream of a remultiplexer, where no counter shows it.

A header tells where a slice starts, but not where it ends. So one frame with too few slices could
as well come from an encoder that now makes larger ones. The next frame tells: loss does not take
the same slices twice running, and never moves one.
"""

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
        self.has_changed = False
        """The latest frame showed a new layout, so the frame before it lacked nothing."""
        self._address = address
        self._usual: Sequence[bytes] = ()
        self._usual_before: Sequence[bytes] = ()
        self._regularity = 0
        self._too_few: set[int] | None = None
        """The addresses in the latest frame, if it lacked slices for no known reason."""
        self._by_type: dict[str, Sequence[bytes]] = {}
        """The last whole frame of each picture type. An encoder may cut each type its own way."""

    @property
    def usual_count(self) -> int:
        return len(self._usual)

    def forget(self) -> None:
        """What follows may come from another encoder."""
        self._regularity = 0
        self._by_type.clear()

    def take(self, slices: Sequence[bytes], picture_type: str, *, has_gap: bool) -> float:
        """Learn from a frame's slices, and return the share of the usual ones that it lacks."""
        too_few_before, self._too_few, self.has_changed = self._too_few, None, False
        if len(slices) == len(self._usual):
            self._usual_before = self._usual
            self._usual = self._by_type[picture_type] = slices
            if self._regularity < _MOST_REGULAR:
                self._regularity += 1
            return 0.0
        share = 0.0
        if len(slices) < len(self._usual) and self._regularity >= _REGULAR:
            found, usual = self._addresses(slices), self._addresses(self._usual)
            share = self._absent_share(found, usual)
            if not has_gap:
                self.has_changed = found == too_few_before or not found <= usual
                if self.has_changed or self._is_usual_for(picture_type, found):
                    share = 0.0
                self._too_few = found if share else None
        self._regularity -= 1
        if self.has_changed or self._regularity <= 0 or len(slices) > len(self._usual):
            self._usual, self._regularity = slices, 0
        if not (share or has_gap):
            self._by_type[picture_type] = slices
        return share

    def _is_usual_for(self, picture_type: str, found: set[int]) -> bool:
        return found == self._addresses(self._by_type.get(picture_type, ()))

    def _absent_share(self, found: set[int], usual: set[int]) -> float:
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
