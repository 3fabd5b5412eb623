"""The parameter sets of one kind that a stream has sent."""

from collections.abc import Callable
from typing import Generic, Protocol, TypeVar

from probe.video.syntax.bits import BitReader, HeaderError

MAX_PARAMETER_SET_BYTES = 4096


class _Identified(Protocol):
    @property
    def id(self) -> int: ...


_Set = TypeVar("_Set", bound=_Identified)


class ParameterSets(Generic[_Set]):
    """Keeps the latest set of each id, both parsed and as sent. A repeat is not parsed again."""

    def __init__(self, read: Callable[[BitReader], _Set], header_bytes: int) -> None:
        self.by_id: dict[int, _Set] = {}
        self._units: dict[int, bytes] = {}
        self._read = read
        self._header_bytes = header_bytes

    def learn(self, unit: bytes) -> None:
        unit = unit.rstrip(b"\0")
        if unit in self._units.values():
            return
        if len(unit) > MAX_PARAMETER_SET_BYTES:
            raise HeaderError("parameter set too long")
        parsed = self._read(BitReader.of_nal(unit[self._header_bytes :]))
        self.by_id[parsed.id] = parsed
        self._units[parsed.id] = unit

    def as_sent(self) -> bytes:
        return b"".join(self._units.values())
