"""Splits PES payloads at start codes, and remembers where each unit lost bytes."""

from dataclasses import dataclass, replace

from probe.kernels import find_start_code
from probe.transport.records import Pes
from probe.video.limits import MAX_PICTURE_BYTES
from probe.video.syntax.bits import START_CODE

_LONG_START_CODE = b"\0" + START_CODE
_OPEN_ENDS = (_LONG_START_CODE, START_CODE, b"\0\0\0", b"\0\0", b"\0")
"""How a payload ends if a start code, or the byte that tells its kind, may be in the next."""


@dataclass(slots=True)
class Unit:
    """From one start code up to the next that arrived."""

    data: bytes
    """Empty for the place before the first start code."""
    opens: Pes | None = None
    """The PES packet in which this is the first unit to start. After a gap it has no timestamp."""
    cut: int | None = None
    """Where the first gap is. What follows may be corrupt, or belong to any later unit."""
    gaps: int = 0
    lost_bytes: int = 0
    corrupt: bool = False
    """It holds the payload of a flagged packet."""

    def before_gap(self) -> bytes:
        """The bytes that are certainly this unit's, and as they were sent."""
        return self.data[: self.cut]


class UnitSplitter:
    """A unit is handed on when the next one starts."""

    def __init__(self, attached_codes: tuple[bytes, ...], *, has_zero_byte: bool) -> None:
        """`Codec` describes both arguments."""
        self._attached_codes = frozenset(b"".join(attached_codes))
        self._has_zero_byte = has_zero_byte
        self._unit = Unit(b"")
        self._parts: list[bytes] = []
        self._size = 0
        """Of the open unit: 0 before any start code, and -1 from one until its bytes are added."""
        self._carry = b""
        """The end of the last payload, if it may be the beginning of a start code."""
        self._opens: Pes | None = None
        """The latest packet, until a unit starts in it."""
        self._carry_opens: list[Pes | None] = []
        """For each byte of the carry, the packet that a unit would open by starting there."""

    def split(self, pes: Pes) -> list[Unit]:
        done: list[Unit] = []
        if self._opens and self._opens.discontinuity:
            pes = replace(pes, discontinuity=True)  # no unit has passed the signal on
        self._opens = pes
        start = 0
        for gap in pes.gaps:
            self._scan(pes.data[start : gap.offset], done)
            self._extend(self._carry)
            self._carry = b""
            self._mark_gap(max(gap.lost_bytes - len(gap.corrupt), 0))
            self._extend(gap.corrupt)
            self._unit.corrupt |= bool(gap.corrupt)
            if self._opens:
                # The timestamp may be that of a picture whose start was lost.
                self._opens = replace(self._opens, pts=None, dts=None)
            start = gap.offset
        self._scan(pes.data[start:], done)
        return done

    def flush(self) -> list[Unit]:
        done: list[Unit] = []
        self._extend(self._carry)
        self._carry = b""
        self._close(done)
        return done

    def _scan(self, run: bytes, done: list[Unit]) -> None:
        """Take bytes with no gap among them."""
        if self._carry and self._starts_afresh(run):
            self._extend(self._carry)
            self._carry = b""
        carried = len(self._carry)
        run = self._carry + run
        taken, scanned, last = 0, 0, len(run) - 1
        while (start := find_start_code(run, scanned, last)) >= 0:
            scanned = start + 4
            if run[start + 3] in self._attached_codes:
                continue
            if self._size < 0:  # the open unit lies wholly in this run, as most do
                self._unit.data = run[taken:start]
                done.append(self._unit)
                self._unit = Unit(b"")
            else:
                self._extend(run[taken:start])
                self._close(done)
            if carried and (first := self._first_byte(run, start)) < carried:
                self._open_in_carry(first)
            else:
                self._unit.opens, self._opens = self._opens, None
            self._size = -1
            taken = start
        end = len(run)
        if run.endswith(_OPEN_ENDS):
            end -= len(next(filter(run.endswith, _OPEN_ENDS)))
            end = max(end, taken + 4) if self._size < 0 else end
            fresh = min(len(run) - carried, len(_LONG_START_CODE))
            opens = self._carry_opens[:carried] + [self._opens] * fresh
            self._carry_opens = opens[len(opens) - (len(run) - end) :]
        self._extend(run[taken:end])
        self._carry = run[end:]

    def _starts_afresh(self, run: bytes) -> bool:
        """Whether the carry is mere stuffing, so that the run need not be copied to join it."""
        is_zero_byte = self._has_zero_byte and self._carry == b"\0"
        return run.startswith(START_CODE) and not is_zero_byte and self._carry[-1] == 0

    def _first_byte(self, run: bytes, start: int) -> int:
        """Of the unit whose start code is at `start`, in a run that begins with the carry."""
        return 0 if self._has_zero_byte and start == 1 and run[0] == 0 else start

    def _open_in_carry(self, first: int) -> None:
        """The new unit starts in an earlier packet, and passes on that packet's signal."""
        earlier = self._unit.opens = self._carry_opens[first]
        if earlier and earlier.discontinuity and self._opens:
            self._opens = replace(self._opens, discontinuity=False)

    def _extend(self, part: bytes) -> None:
        if not part or not self._size:
            return
        if self._size > MAX_PICTURE_BYTES:
            self._mark_gap(len(part))
            return
        self._parts.append(part)
        self._size = len(part) if self._size < 0 else self._size + len(part)

    def _mark_gap(self, lost_bytes: int) -> None:
        if self._unit.cut is None:
            self._unit.cut = self._size
        self._unit.gaps += 1
        self._unit.lost_bytes += lost_bytes

    def _close(self, done: list[Unit]) -> None:
        unit = self._unit
        if self._parts or unit.cut is not None:
            unit.data = b"".join(self._parts)
            done.append(unit)
        self._unit, self._parts, self._size = Unit(b""), [], 0
