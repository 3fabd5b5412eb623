"""Follows which pictures an HEVC decoder has, to tell which are missing and which it will refuse.

Each picture lists every earlier one that it or a later picture may refer to (8.3.2). A picture that
is used but never came is *missing*. FFmpeg refuses a picture that lists one that it lacks, used or
not. Such a picture is *orphaned*, and is then lacking in its turn.

By the standard, a loss in an upper temporal layer leaves the layers below whole. In FFmpeg it need
not. That forgets all its references, takes back the listed ones in order, and gives up at the first
that it lacks. So it loses the rest of the list too, but for those that still wait to be shown.
"""

from collections import deque
from heapq import nlargest

from probe.video.syntax.hevc.parameters import MAX_REFERENCES, ReferenceSet

_FARTHEST_REFERENCE = 64
"""No picture refers further back than this, in order counts."""


class References:
    """Serves the pictures from one restart of the order count to the next. All go by that count."""

    def __init__(self, first_order: int) -> None:
        self._first_order = first_order
        self._known: set[int] = set()
        """The listed pictures that came, or that have been counted as missing."""
        self._lacking: set[int] = set()
        """Those of them that the decoder does not have."""
        self._recent: deque[int] = deque(maxlen=_FARTHEST_REFERENCE)
        self._decoded: deque[int] = deque(maxlen=2 * MAX_REFERENCES)
        """The latest pictures that were not orphaned."""
        self._healed_order: int | None = None
        """Where a recovery point says that pictures are right again."""

    def note_recovery_point(self, order: int, count: int) -> None:
        if self._healed_order is None:
            # The pictures shown before an I picture follow it, and still refer to the orphans.
            self._healed_order = order + max(count, 1)

    def follow(
        self, order: int, references: ReferenceSet, reorder_depth: int, *, random_access: bool
    ) -> tuple[int, bool]:
        """How many references are newly missing, and whether the picture is orphaned."""
        if order in self._recent:
            self._known.clear()  # the picture that restarted the count was lost
            self._recent.clear()
            self._decoded.clear()
        self._recent.append(order)
        if self._healed_order is not None and order >= self._healed_order:
            self._lacking, self._healed_order = set(), None

        listed = [order + step for step, _ in references]
        if not self._lacking and self._known.issuperset(listed):  # as in any clean stream
            self._known = {*listed, order}
            self._decoded.append(order)
            return 0, False
        # One that is not used may have been left out on purpose, with its whole temporal layer.
        unknown = {order + step for step, is_used in references if is_used} - self._known
        missing = {each for each in unknown if not self._precedes_joining(each)}
        self._known = self._known.intersection(listed) | missing | {order}
        self._lacking = self._lacking.intersection(listed) | missing
        orphaned = bool(self._lacking) and not random_access
        if orphaned:
            self._lacking |= self._lost_by_refusal(listed, reorder_depth) | {order}
        else:
            self._decoded.append(order)
        return len(missing), orphaned

    def _precedes_joining(self, order: int) -> bool:
        return 0 < self._first_order - order <= _FARTHEST_REFERENCE

    def _lost_by_refusal(self, listed: list[int], reorder_depth: int) -> set[int]:
        first_lacking = min(map(listed.index, self._lacking))
        waiting_to_be_shown = nlargest(reorder_depth, self._decoded)
        return self._known.intersection(listed[first_lacking:]).difference(waiting_to_be_shown)
