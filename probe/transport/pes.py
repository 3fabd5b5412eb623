"""Joins the packets of one video PID into PES packets, and marks where bytes are missing.

The payloads of a segment are copied out in one step. Python visits only the packets that break
the run: unit starts, adaptation fields, losses and changes of scrambling.
"""

import logging
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from probe.arrays import BoolArray
from probe.transport.batch import Headers, Loss, Rows, Segment
from probe.transport.outlines.outliner import Outliner
from probe.transport.packets import (
    HAS_ADAPTATION,
    HAS_PAYLOAD,
    PAYLOAD_BYTES,
    SCRAMBLED,
    UNIT_START,
)
from probe.transport.pes_header import PADDING_START, START_CODE, declared_size, parse_header
from probe.transport.records import Gap, Moment, Pes, Traffic

MAX_PES_BYTES = 8 << 20
_MAX_PES_PACKETS = MAX_PES_BYTES // PAYLOAD_BYTES
_UNSEEN_LOSS_BYTES = 14 * PAYLOAD_BYTES
"""A PES this far short of its declared size lost a whole turn of the continuity counter."""

_log = logging.getLogger(__name__)


class _OpenPes:
    """A PES packet in the making, header included."""

    __slots__ = (
        "corrupt",
        "data",
        "discontinuity",
        "gaps",
        "is_remainder",
        "moment",
        "packets",
        "scrambled_packets",
    )

    def __init__(
        self, moment: Moment, *, discontinuity: bool = False, is_remainder: bool = False
    ) -> None:
        self.moment = moment
        self.is_remainder = is_remainder
        """It is what follows a PES that was handed on early. Only a loss in it is of interest."""
        self.data = bytearray()
        self.gaps: dict[int, int] = {}
        self.corrupt: dict[int, bytes] = {}
        self.discontinuity = discontinuity
        self.packets = 0
        self.scrambled_packets = 0

    def lose(self, lost_bytes: int, corrupt: bytes = b"") -> None:
        offset = len(self.data)
        self.gaps[offset] = self.gaps.get(offset, 0) + lost_bytes
        if corrupt:
            self.corrupt[offset] = corrupt
            self.packets += -(-len(corrupt) // PAYLOAD_BYTES)

    @property
    def complete(self) -> bool:
        return not self.gaps and len(self.data) == declared_size(self.data)


class PesAssembler:
    """Nothing comes out before the first PES start."""

    def __init__(self, pid: int, moment_at: Callable[[int], Moment]) -> None:
        """`moment_at` tells when a row of the current segment came."""
        self.heard_s: float | None = None
        """When the latest packet came."""
        self._pid, self._moment_at = pid, moment_at
        self._open: _OpenPes | None = None
        self._spliced = self._was_clear = self._limit_logged = False
        self._packets = self._scrambled_packets = self._oversized = 0
        self._losses = self._unplaced_losses = 0
        self._outliner: Outliner | None = None

    def count(self, segment: Segment) -> None:
        """Note the traffic of a PID whose content is of no use."""
        _, headers = segment.select(self._pid)
        self._packets += len(headers)
        self._scrambled_packets += int(np.count_nonzero(headers & SCRAMBLED))
        losses = len(segment.losses(self._pid))
        self._losses += losses
        self._unplaced_losses += losses

    def push(self, segment: Segment, splices: list[int]) -> list[tuple[int, Pes]]:
        """Each PES that ends in `segment`, with the row that ended it."""
        rows, headers = segment.select(self._pid)
        ended: list[tuple[int, Pes]] = []
        spliced = self._walk(segment, rows, headers, splices, ended) if len(rows) else 0
        self._spliced |= spliced < len(splices)
        return ended

    def mark_cut(self) -> None:
        """The latest packet turned out to have lost bytes."""
        if self._open is not None:
            self._open.lose(1)

    def flush(self) -> Pes | None:
        """End the open PES, and wait for the next start."""
        ended = self._close(unfinished=self._open is not None and not self._open.complete)
        self._outliner = None
        return ended

    def end_early(self) -> Pes | None:
        """The PID has gone quiet, so do not wait for the next start to end the open PES."""
        pes = self._open
        if pes is None or pes.is_remainder:
            return None
        ended = self._close(unfinished=False)
        self._open = _OpenPes(pes.moment, is_remainder=True)
        return ended

    def take_traffic(self) -> Traffic:
        traffic = Traffic(
            self._packets,
            self._scrambled_packets,
            self._oversized,
            self._losses,
            self._unplaced_losses,
        )
        self._packets = self._scrambled_packets = self._oversized = 0
        self._losses = self._unplaced_losses = 0
        return traffic

    def _walk(
        self,
        segment: Segment,
        rows: Rows,
        headers: Headers,
        splices: list[int],
        ended: list[tuple[int, Pes]],
    ) -> int:
        """Returns how many of `splices` have been passed on."""
        payloads = segment.batch.packets.payloads(rows)
        losses = {loss.row: loss for loss in segment.losses(self._pid)}
        breaks = _breaks(rows, headers, list(losses))
        edges = [*breaks.tolist(), len(rows)]
        self._packets += len(rows)
        self.heard_s = self._moment_at(int(rows[-1])).time_s
        spliced = 0
        for index, end, row, header in zip(
            edges, edges[1:], rows[breaks].tolist(), headers[breaks].tolist(), strict=False
        ):
            if row in losses and (pes := self._lose(losses[row])):
                ended.append((row, pes))
            if header & UNIT_START and header & HAS_PAYLOAD:
                if pes := self._close(unfinished=False):
                    ended.append((row, pes))
                passed = bisect_right(splices, row)
                discontinuity = self._spliced or passed > spliced
                self._open = _OpenPes(self._moment_at(row), discontinuity=discontinuity)
                self._spliced, spliced = False, passed
                if header & SCRAMBLED and not self._outliner:
                    self._outliner = Outliner()
            self._extend(header, payloads[index * PAYLOAD_BYTES : end * PAYLOAD_BYTES], end - index)
        return spliced

    def _extend(self, header: int, run: memoryview, count: int) -> None:
        """Add `count` packets, all scrambled or all clear; `header` is that of the first."""
        pes = self._open
        if header & SCRAMBLED:
            self._scrambled_packets += count
        if pes is None:
            return
        pes.packets += count
        if self._outliner:
            self._outliner.extend(header, run, count)
        if pes.packets > _MAX_PES_PACKETS:
            self._drop_oversized(pes)
        elif header & SCRAMBLED:
            pes.scrambled_packets += count
            pes.lose(len(run))
        elif not header & HAS_ADAPTATION:
            pes.data += run
        elif header & HAS_PAYLOAD and run[0] < PAYLOAD_BYTES:
            pes.data += run[1 + run[0] :]
        else:
            if header & HAS_PAYLOAD:
                pes.lose(1)
            pes.data += run[PAYLOAD_BYTES:]

    def _drop_oversized(self, pes: _OpenPes) -> None:
        self._oversized += 1
        self._spliced |= pes.discontinuity
        self._open = self._outliner = None
        if not self._limit_logged:
            self._limit_logged = True
            _log.warning(
                "PID %d has PES packets beyond the limit of %d MiB, which are dropped",
                self._pid,
                MAX_PES_BYTES >> 20,
            )

    def _lose(self, loss: Loss) -> Pes | None:
        """Where the loss is known to hold a PES start, what follows it opens a PES of its own."""
        self._losses += 1
        self._unplaced_losses += self._open is None or self._outliner is None
        if self._open is None:
            return None
        before_start = 0 if self._open.complete else loss.before_start
        if before_start is None:
            self._lose_in(self._open, loss.packets, loss.corrupt)
            return None
        if before_start:
            self._lose_in(self._open, before_start, loss.corrupt)
        ended = self._close(unfinished=False)
        self._open = _OpenPes(self._moment_at(loss.row))
        self._lose_in(self._open, loss.packets - before_start)
        return ended

    def _lose_in(self, pes: _OpenPes, packets: int, corrupt: bytes = b"") -> None:
        pes.lose(packets * PAYLOAD_BYTES, corrupt)
        if self._outliner:
            self._outliner.lose(packets)

    def _close(self, *, unfinished: bool) -> Pes | None:
        pes, self._open = self._open, None
        if pes is None:
            return None
        ended = self._assemble(pes, unfinished=unfinished)
        is_scrambled = ended is not None and ended.scrambled
        if self._outliner is None:
            # Where a start packet is clear, only the whole PES shows that scrambling has set in.
            self._outliner = Outliner() if is_scrambled else None
            return ended
        outline = self._outliner.close(is_scrambled=is_scrambled)
        if ended is None or (pes.is_remainder and not outline.holes):
            return ended
        if outline.is_last:
            self._outliner = None
        return replace(ended, outline=outline)

    def _assemble(self, pes: _OpenPes, *, unfinished: bool) -> Pes | None:
        if pes.is_remainder and not pes.gaps:
            return None
        data, gaps = pes.data, pes.gaps
        intact = min(gaps) if gaps else len(data)
        header = parse_header(data, intact)
        # A few scrambled packets among clear ones are bit errors, and stay in as gaps.
        scrambled = 2 * pes.scrambled_packets >= max(pes.packets, 1)
        was_clear, self._was_clear = self._was_clear, not scrambled
        if was_clear and header is not None:
            scrambled = False  # the scrambling has set in within this PES, and its start is of use
        if header is not None and header.scrambled:
            self._scrambled_packets += pes.packets - pes.scrambled_packets
            scrambled = True
        if scrambled or (not gaps and data.startswith(PADDING_START)):
            self._spliced |= pes.discontinuity
            return self._as_scrambled(pes, unfinished=unfinished) if scrambled else None
        if header is None:
            if unfinished and not gaps and START_CODE.startswith(data[:3]):
                return None
            begin, pts, dts = _salvage(data, intact), None, None
            gaps = {begin: 1, **gaps}
        else:
            begin, pts, dts, _ = header
            short = (declared_size(data) or 0) - len(data)
            if short >= _UNSEEN_LOSS_BYTES and not gaps and not unfinished:
                gaps = {len(data): short}
        marks: tuple[Gap, ...] = ()
        if gaps:
            marks = tuple(Gap(at - begin, n, pes.corrupt.get(at, b"")) for at, n in gaps.items())
        payload = bytes(memoryview(data)[begin:])
        return Pes(
            self._pid, payload, pts, dts, marks, pes.discontinuity, unfinished, moment=pes.moment
        )

    def _as_scrambled(self, pes: _OpenPes, *, unfinished: bool) -> Pes:
        gaps = (Gap(0, pes.packets * PAYLOAD_BYTES),)
        return Pes(
            self._pid, b"", gaps=gaps, unfinished=unfinished, scrambled=True, moment=pes.moment
        )


def _breaks(rows: Rows, headers: Headers, loss_rows: list[int]) -> Rows:
    """Indices of the packets that do not simply continue the one before."""
    breaks: BoolArray = headers & (UNIT_START | HAS_ADAPTATION) != 0
    scrambled = headers & SCRAMBLED != 0
    breaks[1:] |= scrambled[1:] != scrambled[:-1]
    breaks[0] = True
    if loss_rows:
        breaks[rows.searchsorted(loss_rows)] = True
    return breaks.nonzero()[0]


def _salvage(data: bytearray, intact: int) -> int:
    """Where the video resumes behind a broken header: at a start code, or else at the first gap."""
    found = data.find(START_CODE, len(START_CODE) + 1, intact)
    return found if found >= 0 else intact
