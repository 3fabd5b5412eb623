"""The selected services, as the latest tables describe them.

A table is new when its bytes are: a receiver that changes channel gets other tables under the same
version number.
"""

from dataclasses import dataclass, field, replace

from probe.errors import ProbeError
from probe.transport import tables
from probe.transport.records import Service
from probe.transport.tables import Programme, Section

MAX_SERVICES = 128
_MAX_NAMES = 1024
_MAX_REMEMBERED_SECTIONS = 1024


@dataclass(frozen=True, slots=True)
class Lineup:
    """The tables at one moment, reduced to the selected services."""

    pmt_pids: dict[int, int] = field(default_factory=dict)
    programmes: dict[int, Programme] = field(default_factory=dict)
    """Those whose PMT has come."""
    services: tuple[Service, ...] = ()
    has_pat: bool = False
    has_cat: bool = False

    @property
    def complete(self) -> bool:
        return self.has_pat and len(self.programmes) == len(self.pmt_pids)

    @property
    def private_pids(self) -> set[int]:
        """Those that may yet turn out to be a service's video."""
        return {pid for each in self.programmes.values() for pid in each.private_pids}


class Directory:
    """Takes sections with a good CRC and keeps `lineup` current."""

    def __init__(self, service_id: int | None) -> None:
        self.lineup = Lineup()
        self.listed_ids: tuple[int, ...] = ()
        self._service_id = service_id
        self._seen: dict[tuple[int, bytes, bytes], bytes] = {}
        self._pat_parts: dict[int, Section] = {}
        self._stream_id: int | None = None
        self._pmt_pids: dict[int, int] = {}
        self._programmes: dict[int, Programme] = {}
        self._private_video_pids: set[int] = set()
        self._descriptions: dict[int, tables.Description] = {}
        self._names_stream_id: int | None = None
        self._has_cat = False

    def read(self, pid: int, raw: bytes) -> bool:
        """Take a PAT, CAT, PMT or SDT section, and say whether the lineup changed."""
        # Only PMTs stand side by side under different extensions; elsewhere one replaces another.
        key = (pid, raw[3:5] if raw[0] == tables.PMT_TABLE else b"", raw[6:7])
        if self._seen.get(key) == raw or (section := tables.parse_section(raw)) is None:
            return False
        if section.table_id == tables.PAT_TABLE:
            self._read_pat(section)
        elif section.table_id == tables.PMT_TABLE:
            self._read_pmt(pid, section)
        elif section.table_id == tables.SDT_TABLE:
            self._read_sdt(section)
        else:
            self._has_cat = True
        if len(self._seen) >= _MAX_REMEMBERED_SECTIONS:
            self._seen.clear()
        self._seen[key] = raw
        return self._update()

    def note_video(self, pid: int) -> bool:
        """One of the lineup's `private_pids` carries video. Says whether the lineup changed."""
        self._private_video_pids.add(pid)
        return self._update()

    def _update(self) -> bool:
        lineup = self._lineup()
        if changed := lineup != self.lineup:
            self.lineup = lineup
        return changed

    def _read_pat(self, section: Section) -> None:
        edition = _edition(section)
        parts = {n: part for n, part in self._pat_parts.items() if _edition(part) == edition}
        if parts.get(section.number) == section:
            return
        self._seen.clear()
        parts[section.number] = section
        self._pat_parts = parts
        if any(number not in parts for number in range(section.last_number + 1)):
            return
        listed = tables.parse_pat(b"".join(parts[n].body for n in range(section.last_number + 1)))
        if not listed and self._programmes:
            # There is no channel to change to. Servers send this while their tuner has no signal.
            return
        chosen = {n: pid for n, pid in listed.items() if self._service_id in (None, n)}
        if len(chosen) > MAX_SERVICES:
            self._pat_parts = {}
            raise ProbeError(
                f"the stream lists {len(chosen)} services, over the limit of {MAX_SERVICES}; "
                "choose one with --service"
            )
        if self._stream_id not in (None, section.extension):
            self._programmes.clear()
            self._has_cat = False
            if self._names_stream_id != section.extension:
                self._descriptions.clear()
        self._programmes = {
            n: kept for n, kept in self._programmes.items() if chosen.get(n) == self._pmt_pids[n]
        }
        self._stream_id, self._pmt_pids = section.extension, chosen
        self.listed_ids = tuple(sorted(listed))

    def _read_pmt(self, pid: int, section: Section) -> None:
        number = section.extension
        before_pat = self._stream_id is None and len(self._pmt_pids) < MAX_SERVICES
        if before_pat and self._service_id in (None, number):
            self._pmt_pids[number] = pid
        if self._pmt_pids.get(number) == pid:
            self._programmes[number] = tables.parse_pmt(section.body)

    def _read_sdt(self, section: Section) -> None:
        # Listed services keep their names: another channel's SDT can come before its PAT.
        if section.extension != self._names_stream_id or len(self._descriptions) > _MAX_NAMES:
            self._names_stream_id = section.extension
            self._seen.clear()
            known = self._descriptions
            self._descriptions = {n: known[n] for n in known if n in self._pmt_pids}
        self._descriptions.update(tables.parse_sdt(section.body))

    def _lineup(self) -> Lineup:
        self._private_video_pids &= {p for e in self._programmes.values() for p in e.private_pids}
        programmes = {n: self._with_private_video(each) for n, each in self._programmes.items()}
        services = []
        for number in sorted(self._pmt_pids):
            told, known = (
                self._descriptions.get(number, tables.Description()),
                programmes.get(number),
            )
            video = (known.video_pid, known.codec) if known else (None, None)
            has_stills = bool(known and known.has_stills)
            services.append(Service(number, told.name, *video, has_stills, told.is_radio))
        return Lineup(
            dict(self._pmt_pids),
            programmes,
            tuple(services),
            has_pat=self._stream_id is not None,
            has_cat=self._has_cat,
        )

    def _with_private_video(self, programme: Programme) -> Programme:
        for pid in programme.private_pids:
            if pid in self._private_video_pids:
                return replace(programme, video_pid=pid, private_pids=())
        return programme


def _edition(section: Section) -> tuple[int, int, int]:
    return section.extension, section.version, section.last_number
