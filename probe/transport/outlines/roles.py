"""Guesses each picture's part in the GOP from its flag, and from its size beside its neighbours'.

- An *entry* picture has the random access flag. In a stream without flags, it is larger than every
  neighbour by a margin, and not far below the largest picture of late.
- An *anchor* is a picture on which all later ones depend, up to the next entry. It is about as
  large as the largest neighbour that is no entry. A picture's *rank* is its size over that one's.
- A picture of which nothing came has the rank that the rhythm of the GOP gives it.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from probe.transport.outlines.pictures import Picture

_NEIGHBOURS = 8
"""On each side. That is the longest usual run of B pictures, with its anchor."""
_RECENT_SIZES = 300
_FLAG_MEMORY = 1000
"""After so many pictures without a flag, the stream is taken to set none."""
_ENTRY_RATIO, _SURE_ENTRY_RATIO = 1.3, 2.0
_SHARE_OF_LARGEST = 0.4
_UNKNOWN_RANK = 0.5


class Role(NamedTuple):
    picture: Picture
    is_entry: bool = False
    is_sure_entry: bool = False
    """It stands out so well that the stream's other entries will be seen too."""
    rank: float = 1.0


class RoleReader:
    """Roles come out in coded order, once the neighbours of a picture's neighbours have come."""

    def __init__(self) -> None:
        self._waiting: deque[Picture] = deque()
        """Pictures of which it is not yet known whether they are entries."""
        self._sizes: deque[int] = deque(maxlen=_RECENT_SIZES)
        self._since_flag = _FLAG_MEMORY
        """Both of the pictures before those."""
        self._flags: deque[bool] = deque(maxlen=2 * _NEIGHBOURS + 1)
        """Of the latest pictures that came."""
        self._unranked: deque[Role] = deque()
        self._plain_sizes: deque[int] = deque(maxlen=_NEIGHBOURS)
        """Of the latest ranked pictures that are no entries."""
        self._ranks: deque[float] = deque(maxlen=3 * _NEIGHBOURS)
        self._absent_run = 0

    def push(self, pictures: Iterable[Picture]) -> Iterator[Role]:
        for picture in pictures:
            self._waiting.append(picture)
            if not picture.is_lost:
                self._flags.append(picture.is_flagged)
            yield from self._release(keep=_NEIGHBOURS)

    def flush(self) -> Iterator[Role]:
        """The roles that are held back, from the neighbours that there are."""
        return self._release(keep=0)

    def _release(self, keep: int) -> Iterator[Role]:
        while len(self._waiting) > keep:
            self._unranked.append(self._find_entry(self._waiting.popleft()))
        while len(self._unranked) > keep:
            role = self._unranked.popleft()
            self._absent_run = 0 if role.picture.size else self._absent_run + 1
            self._ranks.append(1.0 if role.is_entry else self._rank(role.picture.size))
            yield role._replace(rank=self._ranks[-1])

    def _find_entry(self, picture: Picture) -> Role:
        if picture.size is None:
            return Role(picture)
        # Some multiplexers flag every picture.
        is_flagged = picture.is_flagged and 2 * sum(self._flags) <= len(self._flags)
        self._since_flag = 0 if is_flagged else self._since_flag + 1
        if self._since_flag < _FLAG_MEMORY:
            role = Role(picture, is_flagged, is_flagged)
        else:
            ratio = self._prominence(picture.size)
            role = Role(picture, ratio > _ENTRY_RATIO, ratio > _SURE_ENTRY_RATIO)
        self._sizes.append(picture.size)
        return role

    def _prominence(self, size: int) -> float:
        """How many times the largest neighbour's size it has. 0 if it is small for an entry."""
        before = islice(reversed(self._sizes), _NEIGHBOURS)
        after = (each.size or 0 for each in islice(self._waiting, _NEIGHBOURS))
        ratio = size / (max((*before, *after), default=0) or size)
        is_small = ratio > _ENTRY_RATIO and size < _SHARE_OF_LARGEST * max(self._sizes, default=0)
        return 0.0 if is_small else ratio

    def _rank(self, size: int | None) -> float:
        if size is None:
            return 1.0 if self._absent_run >= _NEIGHBOURS else self._rank_by_rhythm()
        later = islice(self._unranked, _NEIGHBOURS)
        after = (each.picture.size or 0 for each in later if not each.is_entry)
        rank = size / max((size, *self._plain_sizes, *after))
        self._plain_sizes.append(size)
        return rank

    def _rank_by_rhythm(self) -> float:
        """That of the picture one round earlier, where a round is how often the ranks repeat."""
        ranks = np.array(self._ranks)
        rounds = range(1, min(_NEIGHBOURS, len(ranks) // 2) + 1)
        best = min(rounds, key=lambda n: np.abs(ranks[n:] - ranks[:-n]).mean(), default=None)
        return _UNKNOWN_RANK if best is None else float(ranks[-best])
