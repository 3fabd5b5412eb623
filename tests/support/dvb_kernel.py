"""A DVB adapter that behaves as Linux 6.1's dvb_core does in the virtual machine.

Its numbers are from the kernel's headers, not from the probe. Its nodes are plain files that are
really opened, so inotify is the real one. Whatever would hurt a viewer fails an assertion.
"""

import ctypes
import errno
import os
import shutil
import struct
import weakref

from probe.receiver.adapter import Adapter

SET_PES_FILTER, SET_BUFFER_SIZE, GET_PES_PIDS = 0x40146F2C, 0x6F2D, 0x800A6F2F
ADD_PID, REMOVE_PID = 0x40026F33, 0x40026F34
READ_STATUS, READ_BER, READ_STRENGTH = 0x80046F45, 0x80046F46, 0x80026F47
READ_SNR, READ_BLOCKS, GET_PROPERTY = 0x80026F48, 0x80046F49, 0x80106F53
TO_DECODER, TO_DVR, TO_HANDLE = 0, 2, 3
AUDIO, VIDEO, OTHER = 0, 1, 20
DECIBEL, RELATIVE, COUNTER = 1, 2, 3


def refuse(number):
    raise OSError(number, os.strerror(number))


class Handle:
    def __init__(self, kernel, name, writing):
        self.kernel, self.name, self.writing = kernel, name, writing
        file = os.open(kernel.path / name, os.O_RDWR if writing else os.O_RDONLY)
        self._close_file = weakref.finalize(self, os.close, file)
        self._link = kernel.root / "proc/1/fd" / str(file)
        if writing and kernel.shows_processes:
            self._link.symlink_to(kernel.path / name)
        kernel.handles.append(self)
        kernel.count_references()
        self.pids, self.output = [], None
        self._ring, self._size, self._overflowed = bytearray(), 8192, False
        self._refused_at = None

    def close(self):
        # The kernel still points at a refused filter, and stops it whoever has taken it since.
        assert self._refused_at in (None, self.kernel.starts), "another's filter was stopped"
        self._close_file()
        self._link.unlink(missing_ok=True)
        self.kernel.handles.remove(self)
        self.kernel.count_references()

    def deliver(self, packet):
        self._overflowed |= len(self._ring) + len(packet) > self._size
        self._ring += b"" if self._overflowed else packet

    def has_error(self):
        return self._overflowed or self.kernel.is_unplugged

    def read(self, size):
        """What was in the ring can still be read from a tuner that is unplugged."""
        if self._overflowed:
            self._ring, self._overflowed = bytearray(), False
            refuse(errno.EOVERFLOW)
        if not self._ring:
            refuse(errno.EAGAIN)
        data = bytes(self._ring[:size])
        del self._ring[:size]
        return data

    def ioctl(self, request, argument):
        if self.name.startswith("frontend"):
            self.kernel.tuner.answer(request, argument)
        elif request == SET_BUFFER_SIZE:
            assert not self.pids
            self._size = argument if argument <= 1 << 20 else refuse(errno.ENOMEM)
        elif request == SET_PES_FILTER:
            self._set_filter(*struct.unpack("=HxxIIII", argument))
        elif request == ADD_PID:
            if self.output != TO_HANDLE:
                refuse(errno.EINVAL)
            self._refused_at = self.kernel.starts
            self._start(int.from_bytes(argument, "little"))
            self._refused_at = None
        elif request == REMOVE_PID:
            self.pids.remove(int.from_bytes(argument, "little"))
        else:
            assert request == GET_PES_PIDS
            argument[:] = struct.pack("=5H", *self.kernel.decoder_pids)

    def _set_filter(self, pid, source, output, kind, flags):
        assert (source, flags) == (0, 4)
        assert self.writing or kind == OTHER, "the decoder's slot was taken"
        self.output = output
        if kind != OTHER:
            self.kernel.decoder_pids[kind] = pid  # Nothing ever clears it.
        self._start(pid)

    def _start(self, pid):
        kernel = self.kernel
        holders = [each for each in kernel.handles if pid in each.pids]
        shares = all((each.output == TO_DVR) != (self.output == TO_DVR) for each in holders)
        if kernel.feeds >= kernel.slots or (kernel.is_amlogic and not shares):
            refuse(errno.EBUSY)
        kernel.starts += 1
        self.pids.append(pid)


class Demodulator:
    """`statistics` maps a DVBv5 command to its scale and value; `old`, a request to its value."""

    def __init__(self):
        self.status, self.statistics, self.old = 0x1F, {}, {}
        self.clears_on_reading = False

    def answer(self, request, argument):
        if request == GET_PROPERTY:
            count, address = struct.unpack("=I4xQ", argument)
            memory = (ctypes.c_char * (76 * count)).from_address(address)
            for at in range(0, len(memory), 76):
                (command,) = struct.unpack_from("=I", memory, at)
                scale, value = self.statistics.get(command, (0, 0))
                struct.pack_into("=BBq", memory, at + 16, 1, scale, value)
                if self.clears_on_reading and scale == COUNTER:
                    self.statistics[command] = COUNTER, 0
            return
        value = self.status if request == READ_STATUS else self.old.get(request)
        if value is None:
            refuse(errno.EOPNOTSUPP)
        argument[:] = value.to_bytes(len(argument), "little")
        if self.clears_on_reading and request == READ_BLOCKS:
            self.old[request] = 0


class Kernel:
    """`shows_processes` is false for a probe that is not root. Several frontends share a tuner."""

    def __init__(
        self, root, slots=256, frontends=1, demuxes=1, shows_processes=True, is_amlogic=False
    ):
        self.root, self.path = root, root / "dev/dvb/adapter0"
        self.slots, self.shows_processes, self.is_amlogic = slots, shows_processes, is_amlogic
        self._nodes = [f"frontend{n}" for n in range(frontends)]
        self._nodes += [f"{kind}{n}" for kind in ("demux", "dvr") for n in range(demuxes)]
        self._module = root / "sys/class/dvb/dvb0.demux0/device/driver/module"
        self.handles, self.tuner = [], Demodulator()
        self.starts = self.bus_grabs = self.blocked_s = 0
        if shows_processes:
            (root / "proc/1/fd").mkdir(parents=True)
            (root / "proc/1/fd/0").symlink_to(os.devnull)
        self.load()

    def adapter(self):
        """As a probe that starts now sees it."""
        return Adapter(self.path, lambda path: self.open(path.name), self.root)

    @property
    def feeds(self):
        return sum(len(each.pids) for each in self.handles)

    @property
    def probe_pids(self):
        return {pid for each in self.handles if not each.writing for pid in each.pids}

    def load(self):
        self.decoder_pids, self.is_unplugged = [0xFFFF] * 5, False
        self._module.mkdir(parents=True)
        self.path.mkdir(parents=True)
        for name in self._nodes:
            (self.path / name).touch()
        self.count_references()

    def unload(self):
        assert not self.handles, "the module is in use"
        shutil.rmtree(self.path)
        shutil.rmtree(self._module)

    def count_references(self):
        (self._module / "refcnt").write_text(f"{len(self.handles)}\n")

    def open(self, name, writing=False):
        if self.is_unplugged:
            refuse(errno.ENODEV)
        holders = {each.name for each in self.handles}
        if name.startswith("frontend"):
            if any(each.startswith("frontend") and each != name for each in holders):
                self.blocked_s += 5
                refuse(errno.EBUSY)
            self.bus_grabs += name not in holders
        has_reader = any(each.name == name and not each.writing for each in self.handles)
        if name.startswith("dvr") and not writing and has_reader:
            refuse(errno.EBUSY)
        return Handle(self, name, writing)

    def play(self, pid, kind=VIDEO, demux="demux0", output=TO_DECODER):
        """A player's filter. Raises `OSError` if none is free."""
        handle = self.open(demux, writing=True)
        handle.ioctl(SET_PES_FILTER, struct.pack("=HxxIIII", pid, 0, output, kind, 4))
        return handle

    def receive(self, packets, demux="demux0"):
        dvr = demux.replace("demux", "dvr")
        readers = [each for each in self.handles if each.name == dvr and not each.writing]
        for packet in packets if not self.is_unplugged else ():
            pid = int.from_bytes(packet[1:3]) & 0x1FFF
            takers = [h for h in self.handles if h.name == demux for p in h.pids if p == pid]
            to_dvr = readers if any(each.output == TO_DVR for each in takers) else []
            for handle in to_dvr + [each for each in takers if each.output == TO_HANDLE]:
                handle.deliver(packet)
