"""Work that is done once, however many meters and distorted clips need it.

They all go through the reference in step, so only the latest result of each kind is kept.
"""

from collections.abc import Callable, Hashable, Iterable
from typing import Generic, TypeVar

import numpy as np

from probe.arrays import FloatArray

Result = TypeVar("Result")


class FrameMaps:
    """A clip's saliency maps by frame number, for callers that never go back."""

    def __init__(self, maps: Iterable[FloatArray]) -> None:
        self._maps = iter(maps)
        self._number = -1
        self._map: FloatArray = np.empty(0)

    def at(self, number: int) -> FloatArray:
        while self._number < number:
            self._number, self._map = self._number + 1, next(self._maps)
        return self._map


class Latest(Generic[Result]):
    """A cache of one result, which is freed before the next is made, as it may be large."""

    def __init__(self) -> None:
        self._kept: dict[Hashable, Result] = {}

    def get(self, key: Hashable, make: Callable[[], Result]) -> Result:
        if key not in self._kept:
            self._kept.clear()
            self._kept[key] = make()
        return self._kept[key]
