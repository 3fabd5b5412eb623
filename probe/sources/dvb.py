"""A passive tap on a Linux DVB demux. It never tunes, and leaves the decoder's filters alone."""

import errno
import logging
import time
from pathlib import Path

from probe.receiver import dvb_api as api
from probe.receiver.device import CharacterDevice, Device, OpenDevice, device_fault
from probe.runtime.fault_log import FaultLog
from probe.runtime.wakeup import Wakeup
from probe.sources.inbox import Inbox
from probe.sources.intake import SourceError
from probe.sources.records import Break
from probe.sources.viewer import ViewerSearch
from probe.transport.packets import NULL_PID, PACKET_BYTES
from probe.transport.tables import PAT_PID

_log = logging.getLogger(__name__)
# A second of 30 Mbit/s. A box that is short of kernel memory gets less.
_BUFFER_SIZES = tuple(PACKET_BYTES * packets for packets in (20480, 5120, 1024))
_READ_BYTES = PACKET_BYTES * 1024


class DemuxFilter:
    """One filter, which starts with the PAT. Its methods raise `OSError`."""

    def __init__(self, device: Device) -> None:
        self._device = device
        self._pids = {PAT_PID}
        self._refused: set[int] = set()
        self._faults = FaultLog(_log)
        self.buffer_bytes = self._set_buffer()
        # Any PES type but OTHER would take the slot of the viewer's decoder.
        parameters = api.PES_FILTER.pack(
            PAT_PID,
            api.DMX_IN_FRONTEND,
            api.DMX_OUT_TSDEMUX_TAP,
            api.DMX_PES_OTHER,
            api.DMX_IMMEDIATE_START,
        )
        device.ioctl(api.DMX_SET_PES_FILTER, bytearray(parameters))

    def select(self, pids: frozenset[int]) -> None:
        """Pass exactly these. The kernel would deliver a PID twice if it were added twice."""
        for pid in sorted(self._pids - pids - {PAT_PID}):
            self._device.ioctl(api.DMX_REMOVE_PID, bytearray(api.PID.pack(pid)))
            self._pids.remove(pid)
        # Some kernels keep a half-made entry for a refused PID: never remove or add that one again.
        for pid in sorted(pids - self._pids - self._refused):
            try:
                self._device.ioctl(api.DMX_ADD_PID, bytearray(api.PID.pack(pid)))
                self._pids.add(pid)
            except OSError as error:
                if error.errno == errno.ENODEV:
                    raise
                self._refused.add(pid)
                self._faults.failed("the demux has no filter to spare; choose one service")

    def decoder_video_pid(self) -> int | None:
        """None without a hardware decoder, or while it shows nothing."""
        answer = bytearray(api.PES_PIDS.size)
        try:
            self._device.ioctl(api.DMX_GET_PES_PIDS, answer)
        except OSError:
            return None
        pid: int = api.PES_PIDS.unpack(answer)[api.DMX_PES_VIDEO0]
        return pid if PAT_PID < pid < NULL_PID else None

    def read(self) -> bytes | None:
        """Some of what is waiting, or None where the ring has overflowed."""
        # A read that meets the overflow after its first bytes empties the ring and reports nothing.
        flagged = self._device.has_error()
        try:
            data = self._device.read(_READ_BYTES)
        except BlockingIOError:
            data = b""
        except OSError as error:
            if error.errno != errno.EOVERFLOW:
                raise
            return None
        if flagged and not data:
            raise OSError(errno.ENODEV, "the filter has stopped")
        return None if flagged else data

    def _set_buffer(self) -> int:
        for size in _BUFFER_SIZES[:-1]:
            try:
                self._device.ioctl(api.DMX_SET_BUFFER_SIZE, size)
            except OSError:
                continue
            return size
        self._device.ioctl(api.DMX_SET_BUFFER_SIZE, _BUFFER_SIZES[-1])
        return _BUFFER_SIZES[-1]


class DvbTap:
    """A `Source`. With `follow`, it selects whichever service the box's decoder shows."""

    counters: tuple[str, ...] = ("demux_overflows",)

    def __init__(
        self,
        path: Path,
        longest_pause_s: float,
        *,
        follow: bool,
        open_device: OpenDevice = CharacterDevice,
    ) -> None:
        self._path = path
        self._longest_pause_s = longest_pause_s
        self._search = ViewerSearch() if follow else None
        self._open_device = open_device
        self._device: Device | None = None
        self._filter: DemuxFilter | None = None

    def open(self) -> None:
        try:
            self._device = self._open_device(self._path)
            self._filter = DemuxFilter(self._device)
        except OSError as error:
            raise SourceError(device_fault(self._path, error, "video")) from error

    def pump(self, inbox: Inbox, stop: Wakeup) -> None:
        tap = self._filter
        assert tap is not None
        # No broadcast multiplex exceeds 80 Mbit/s, so this fills half of the ring at most.
        pause_s = min(self._longest_pause_s, tap.buffer_bytes / 2 / 10e6)
        try:
            self._turn(tap, inbox)
            while not stop.wait(pause_s):
                self._turn(tap, inbox)
        except OSError as error:
            raise SourceError(device_fault(self._path, error, "video")) from error

    def close(self) -> None:
        if self._device:
            self._device.close()
        self._device = self._filter = None

    def _turn(self, tap: DemuxFilter, inbox: Inbox) -> None:
        inbox.beat()
        search, now_s = self._search, time.monotonic()
        if search:
            # Before reading: what has come since the viewer left the service is not the viewer's.
            search.observe(tap.decoder_video_pid(), inbox.wanted_pids, now_s)
        if search and search.searching:
            tap.select(search.wanted_pids())
            if selection := search.feed(b"".join(filter(None, _drain(tap))), now_s):
                inbox.wanted_pids = frozenset()
                inbox.mark(selection)
            return
        for data in _drain(tap):
            if data is None:
                inbox.count("demux_overflows")
                inbox.mark(Break())
            else:
                inbox.put(data)
        tap.select(inbox.wanted_pids)


def _drain(tap: DemuxFilter) -> list[bytes | None]:
    pieces = [tap.read()]
    while len(pieces[-1] or b"") == _READ_BYTES and len(pieces) * _READ_BYTES < tap.buffer_bytes:
        pieces.append(tap.read())
    return pieces
