"""One page of a long list."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil
from typing import Generic, TypeVar

_Item = TypeVar("_Item")


@dataclass(frozen=True, slots=True)
class Page(Generic[_Item]):
    items: Sequence[_Item]
    number: int
    """From 1, like `first` and `last`."""
    first: int
    total: int
    """Items in the whole list."""

    @property
    def last(self) -> int:
        return self.first + len(self.items) - 1


def page_of(items: Sequence[_Item], number: int, size: int) -> Page[_Item]:
    """Beyond the end it gives the last page, as a list may shrink while it is on the screen."""
    number = max(1, min(number, ceil(len(items) / size)))
    skipped = (number - 1) * size
    return Page(items[skipped : skipped + size], number, skipped + 1, len(items))
