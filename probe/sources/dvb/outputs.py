"""The two ways in which a demux hands packets to a listener. Methods raise `OSError`.

Both use the PES type OTHER, as any other would take the slot of the viewer's decoder.
"""

import errno
from contextlib import ExitStack
from typing import Protocol

from probe.receiver import dvb_api as api
from probe.receiver.adapter import Adapter
from probe.receiver.device import Device
from probe.transport.packets import PACKET_BYTES

# A second of 30 Mbit/s. A box that is short of kernel memory gets less.
_BUFFER_SIZES = tuple(PACKET_BYTES * packets for packets in (20480, 5120, 1024))
_READ_BYTES = PACKET_BYTES * 1024
_UNUSED_PID = 0x1FFE


class Ring:
    """The kernel's buffer behind one handle."""

    def __init__(self, device: Device) -> None:
        self.device = device
        for self.size in _BUFFER_SIZES:
            try:
                device.ioctl(api.DMX_SET_BUFFER_SIZE, self.size)
            except OSError:
                if self.size == _BUFFER_SIZES[-1]:
                    raise
            else:
                break

    def drain(self) -> bytes | None:
        """What is waiting, or None if the ring has overflowed."""
        pieces: list[bytes] = []
        while (piece := self._read()) is not None:
            pieces.append(piece)
            if len(piece) < _READ_BYTES or len(pieces) * _READ_BYTES >= self.size:
                return b"".join(pieces)
        return None

    def _read(self) -> bytes | None:
        flagged = self.device.has_error()
        try:
            data = self.device.read(_READ_BYTES)
        except BlockingIOError:
            data = b""
        except OSError as error:
            if error.errno != errno.EOVERFLOW:
                raise
            return None
        # Reading clears an overflow, though it may not report it. An unplugged tuner's flag stays.
        if flagged and self.device.has_error():
            raise OSError(errno.ENODEV, "the filter has stopped")
        return None if flagged else data


class Output(Protocol):
    ring: Ring | None
    """None until a PID has been added."""

    def add(self, pid: int) -> None:
        """A refusal may cost the other PIDs too. `ring` is then None."""

    def remove(self, pid: int) -> None: ...

    def close(self) -> None: ...


class DemuxOutput:
    """All PIDs on one handle of the demux, which has a ring of its own."""

    def __init__(self, adapter: Adapter, demux: str) -> None:
        self._adapter, self._demux = adapter, demux
        self._handle = ExitStack()
        self.ring: Ring | None = None

    def add(self, pid: int) -> None:
        # A refused DMX_ADD_PID leaves the handle pointing at a filter that is free again. Closing
        # the handle later would stop that filter, which by then may be the viewer's. So a handle
        # that can be refused safely goes first, and a refusal after all closes this one at once.
        if self.ring:
            try_filter(self._adapter, self._demux, api.DMX_OUT_TSDEMUX_TAP, pid)
        try:
            if self.ring:
                self.ring.device.ioctl(api.DMX_ADD_PID, bytearray(api.PID.pack(pid)))
            else:
                self.ring = Ring(self._handle.enter_context(self._adapter.open(self._demux)))
                _start(self.ring.device, pid, api.DMX_OUT_TSDEMUX_TAP)
        except OSError:
            self.close()
            raise

    def remove(self, pid: int) -> None:
        assert self.ring is not None
        self.ring.device.ioctl(api.DMX_REMOVE_PID, bytearray(api.PID.pack(pid)))

    def close(self) -> None:
        self.ring = None
        self._handle.close()


class DvrOutput:
    """A handle for each PID, all feeding the demux's DVR device, which allows only one reader.

    Amlogic's driver lets no other kind of filter share a PID with the decoder.
    """

    def __init__(self, adapter: Adapter, demux: str) -> None:
        self._adapter, self._demux = adapter, demux
        self._dvr = ExitStack()
        self._filters: dict[int, ExitStack] = {}
        self.ring: Ring | None = None

    def add(self, pid: int) -> None:
        # The DVR device comes first: if a recorder has it, these packets would join its recording.
        if self.ring is None:
            name = self._demux.replace("demux", "dvr")
            self.ring = Ring(self._dvr.enter_context(self._adapter.open(name)))
        with ExitStack() as handle:
            _start(handle.enter_context(self._adapter.open(self._demux)), pid, api.DMX_OUT_TS_TAP)
            self._filters[pid] = handle.pop_all()

    def remove(self, pid: int) -> None:
        self._filters.pop(pid).close()

    def close(self) -> None:
        for pid in list(self._filters):
            self.remove(pid)
        self.ring = None
        self._dvr.close()


def try_filter(adapter: Adapter, demux: str, output: int, pid: int = _UNUSED_PID) -> None:
    """Take one more filter, and give it back at once."""
    with adapter.open(demux) as device:
        _start(device, pid, output)


def _start(device: Device, pid: int, output: int) -> None:
    parameters = api.PES_FILTER.pack(
        pid, api.DMX_IN_FRONTEND, output, api.DMX_PES_OTHER, api.DMX_IMMEDIATE_START
    )
    device.ioctl(api.DMX_SET_PES_FILTER, bytearray(parameters))
