"""Reads the table PIDs of a batch, and cuts the batch wherever the lineup changes.

It also looks at the PES starts of private streams, as only they show which is a service's video.
"""

from collections.abc import Iterator

from probe.transport import tables
from probe.transport.batch import Batch, Segment
from probe.transport.counters import Tally
from probe.transport.directory import MAX_SERVICES, Directory, Lineup
from probe.transport.packets import HAS_PAYLOAD, SCRAMBLED, UNIT_START, payload_of
from probe.transport.pes_header import START_CODE, starts_private_video
from probe.transport.sections import SectionReader, crc_is_good

Sightings = dict[int, list[int]]
"""For each PID, the rows at which a good PAT or PMT section ended."""

_TABLE_OF_PID = {
    tables.PAT_PID: tables.PAT_TABLE,
    tables.CAT_PID: tables.CAT_TABLE,
    tables.SDT_PID: tables.SDT_TABLE,
}
_FIXED_PIDS = frozenset({*_TABLE_OF_PID, tables.NIT_PID, tables.EIT_PID, tables.TOT_PID})
_WRONG_TABLE = {tables.PAT_PID: "pat_errors", tables.CAT_PID: "cat_errors"}  # 1.3.a and 2.6
# TR 101 290, 2.2: PAT, CAT, PMT; NIT; SDT; BAT; EIT; TOT.
_CHECKED_TABLES = frozenset({0, 1, 2, 0x40, 0x41, 0x42, 0x46, 0x4A, *range(0x4E, 0x70), 0x73})


class Signalling:
    """Feeds the directory, and counts the faults of tables."""

    def __init__(self, directory: Directory, tally: Tally) -> None:
        self._directory = directory
        self._tally = tally
        self._readers: dict[int, SectionReader] = {}
        self._pmt_pids: set[int] = set()
        self._private_pids: set[int] = set()
        self.follow(directory.lineup)

    def split(self, batch: Batch) -> Iterator[tuple[Segment, Sightings]]:
        """When a segment is yielded, the directory already holds the lineup of the next."""
        start, count = 0, batch.packets.count
        lost = {loss.row for losses in batch.losses.values() for loss in losses}
        sightings: Sightings = {}
        queue = self._queue(Segment(batch, 0, count))
        while queue:
            row, pid, header = queue.pop()
            payload = payload_of(batch.packets.packet(row))
            if pid in self._private_pids:
                is_video = not header & SCRAMBLED and starts_private_video(payload)
                changed, stop = is_video and self._directory.note_video(pid), row
            else:
                changed, stop = False, row + 1
                for section in self._sections(pid, header, payload, follows_loss=row in lost):
                    sightings.setdefault(pid, []).append(row)
                    changed |= self._directory.read(pid, section)
            if changed:
                yield Segment(batch, start, stop), sightings
                start, sightings = stop, {}
                if self.follow(self._directory.lineup):
                    queue = self._queue(Segment(batch, start, count))
        if start < count:
            yield Segment(batch, start, count), sightings

    def forget(self, pid: int) -> None:
        """The probe stops listening to this PID, so the rest of its open section will not come."""
        if pid in self._readers:
            self._readers[pid].drop()

    def _sections(
        self, pid: int, header: int, payload: memoryview, *, follows_loss: bool
    ) -> list[bytes]:
        """The good ones for the directory that end in this packet."""
        reader = self._readers.get(pid) or self._discover(pid, header, payload)
        if reader is None:
            return []
        if header & SCRAMBLED:
            self._tally["pat_errors"] += pid == tables.PAT_PID  # 1.3.a
            self._tally["pmt_errors"] += pid in self._pmt_pids  # 1.5.a
        # Outside DVB, video and sound may use the PIDs that DVB keeps for its tables.
        starts_pes = header & UNIT_START and pid != tables.PAT_PID and payload[:3] == START_CODE
        is_unreadable = header & SCRAMBLED or starts_pes
        if follows_loss or is_unreadable:
            reader.drop()
        sections = () if is_unreadable else reader.push(payload.tobytes(), header & UNIT_START)
        return [section for section in sections if self._is_wanted(pid, section)]

    def follow(self, lineup: Lineup) -> bool:
        """Read the PIDs of `lineup` from now on, and say whether they are others than before."""
        self._pmt_pids = set(lineup.pmt_pids.values())
        streams = {pid for each in lineup.programmes.values() for pid in each.stream_pids}
        pids = _FIXED_PIDS - streams | {tables.PAT_PID} | self._pmt_pids
        pids |= set() if lineup.has_pat else self._readers.keys() - streams
        before, private_before = self._readers, self._private_pids
        self._readers = {pid: before.get(pid) or SectionReader() for pid in pids}
        self._private_pids = lineup.private_pids - pids
        return pids != before.keys() or self._private_pids != private_before

    def _queue(self, segment: Segment) -> list[tuple[int, int, int]]:
        """Row, PID and header of each packet that may hold a table, the latest first."""
        batch = segment.batch
        pids = self._readers.keys() & batch.spans.keys()
        if not self._directory.lineup.has_pat:
            pids.update(
                pid
                for pid in batch.spans.keys() - pids
                for row in segment.unit_starts(pid)
                if _starts_pmt(payload_of(batch.packets.packet(row)))
            )
        queue = [
            (row, pid, int(batch.packets.headers[row]))
            for pid in self._private_pids
            for row in segment.unit_starts(pid)
        ]
        for pid in pids - self._private_pids:
            rows, headers = segment.select(pid)
            pairs = zip(rows.tolist(), headers.tolist(), strict=True)
            queue += [(row, pid, header) for row, header in pairs if header & HAS_PAYLOAD]
        queue.sort(reverse=True)
        return queue

    def _discover(self, pid: int, header: int, payload: memoryview) -> SectionReader | None:
        """Until a PAT comes, a PMT is known by its first bytes."""
        searching = not self._directory.lineup.has_pat and len(self._readers) < MAX_SERVICES
        if searching and header & UNIT_START and _starts_pmt(payload):
            self._readers[pid] = SectionReader()
        return self._readers.get(pid)

    def _is_wanted(self, pid: int, section: bytes) -> bool:
        table = section[0]
        if table in _CHECKED_TABLES and not crc_is_good(section):
            self._tally["crc_errors"] += pid in _FIXED_PIDS or pid in self._pmt_pids  # 2.2
            return False
        if table == _TABLE_OF_PID.get(pid):
            return True
        if pid in _WRONG_TABLE:
            self._tally[_WRONG_TABLE[pid]] += 1
            return False
        return table == tables.PMT_TABLE


def _starts_pmt(payload: memoryview) -> bool:
    return (
        len(payload) > 2
        and payload[0] == 0
        and payload[1] == tables.PMT_TABLE
        and payload[2] & 0xCC == 0x80
    )
