"""Reading many datagrams at once, each with the kernel's count of those dropped before it."""

import ctypes
import errno
import mmap
import os
import socket
import struct
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

SO_RXQ_OVFL = 40
_SLOTS = 256
_SLOT_BYTES = 1 << 16
_DROP_COUNT = struct.Struct("I")
_CONTROL_BYTES = socket.CMSG_SPACE(_DROP_COUNT.size)


@dataclass(frozen=True, slots=True)
class Burst:
    """Datagrams with no drop between them."""

    datagrams: list[bytes]
    drops_total: int
    """How many the socket had dropped before these, modulo 2**32."""


class DatagramReader(Protocol):
    def read(self) -> list[Burst]:
        """Some of what is waiting, or nothing. It never blocks."""


def datagram_reader(channel: socket.socket) -> DatagramReader:
    """`channel` must be non-blocking."""
    with suppress(OSError):
        channel.setsockopt(socket.SOL_SOCKET, SO_RXQ_OVFL, 1)
    try:
        return BatchReader(channel)
    except (AttributeError, OSError):
        return PlainReader(channel)


class PlainReader:
    """One system call per datagram."""

    def __init__(self, channel: socket.socket) -> None:
        self._channel = channel

    def read(self) -> list[Burst]:
        bursts: list[Burst] = []
        for _ in range(_SLOTS):
            try:
                datagram, control, _, _ = self._channel.recvmsg(_SLOT_BYTES, _CONTROL_BYTES)
            except BlockingIOError:
                break
            _extend(bursts, datagram, _DROP_COUNT.unpack(control[0][2])[0] if control else 0)
        return bursts


class IoVector(ctypes.Structure):
    _fields_ = (("iov_base", ctypes.c_void_p), ("iov_len", ctypes.c_size_t))


class MessageHeader(ctypes.Structure):
    _fields_ = (
        ("msg_name", ctypes.c_void_p),
        ("msg_namelen", ctypes.c_uint32),
        ("msg_iov", ctypes.c_void_p),
        ("msg_iovlen", ctypes.c_size_t),
        ("msg_control", ctypes.c_void_p),
        ("msg_controllen", ctypes.c_size_t),
        ("msg_flags", ctypes.c_int),
    )


class MultiMessageHeader(ctypes.Structure):
    _fields_ = (("msg_hdr", MessageHeader), ("msg_len", ctypes.c_uint))


class BatchReader:
    """recvmmsg(2), which Python lacks.

    Besides system calls, it saves taking the interpreter lock back after every datagram, which
    costs up to 5 ms each time while the analysis is busy.
    """

    def __init__(self, channel: socket.socket) -> None:
        self._channel = channel
        self._recvmmsg = ctypes.CDLL(None, use_errno=True).recvmmsg
        integer, pointer = ctypes.c_int, ctypes.c_void_p
        self._recvmmsg.argtypes = (integer, pointer, ctypes.c_uint, integer, pointer)
        # Any datagram fits a slot, and only the pages that are written take memory.
        self._slots = mmap.mmap(-1, _SLOTS * _SLOT_BYTES, flags=mmap.MAP_PRIVATE)
        with suppress(OSError):
            self._slots.madvise(mmap.MADV_NOHUGEPAGE)
        self._controls = ctypes.create_string_buffer(_SLOTS * _CONTROL_BYTES)
        self._vectors = (IoVector * _SLOTS)()
        self._headers = (MultiMessageHeader * _SLOTS)()
        slots_address = ctypes.addressof(ctypes.c_char.from_buffer(self._slots))
        for slot, (vector, entry) in enumerate(zip(self._vectors, self._headers, strict=True)):
            vector.iov_base, vector.iov_len = slots_address + slot * _SLOT_BYTES, _SLOT_BYTES
            header = entry.msg_hdr
            header.msg_iov, header.msg_iovlen = ctypes.addressof(vector), 1
            header.msg_control = ctypes.addressof(self._controls) + slot * _CONTROL_BYTES
            header.msg_controllen = _CONTROL_BYTES
        self._fresh_headers = bytes(self._headers)
        words = memoryview(self._headers).cast("B").cast("I")
        first, step = MultiMessageHeader.msg_len.offset, ctypes.sizeof(MultiMessageHeader)
        self._lengths = words[first // words.itemsize :: step // words.itemsize]
        self._receive(0)  # Raises where the kernel or a sandbox lacks the call.

    def read(self) -> list[Burst]:
        count = self._receive(_SLOTS)
        if not count:
            return []
        slots, starts = self._slots, range(0, count * _SLOT_BYTES, _SLOT_BYTES)
        lengths = self._lengths[:count].tolist()
        datagrams = [slots[at : at + length] for at, length in zip(starts, lengths, strict=True)]
        if (drops_total := self._drops_total(0)) == self._drops_total(count - 1):
            return [Burst(datagrams, drops_total)]
        bursts: list[Burst] = []
        for slot, datagram in enumerate(datagrams):
            _extend(bursts, datagram, self._drops_total(slot))
        return bursts

    def _receive(self, slots: int) -> int:
        ctypes.memmove(self._headers, self._fresh_headers, len(self._fresh_headers))
        count: int = self._recvmmsg(self._channel.fileno(), self._headers, slots, 0, None)
        if count < 0 and (code := ctypes.get_errno()) not in (errno.EAGAIN, errno.EINTR):
            raise OSError(code, os.strerror(code))
        return max(count, 0)

    def _drops_total(self, slot: int) -> int:
        if not self._headers[slot].msg_hdr.msg_controllen:
            return 0  # The kernel attaches no count until it has dropped something.
        at = slot * _CONTROL_BYTES + socket.CMSG_LEN(0)
        return int(_DROP_COUNT.unpack_from(self._controls, at)[0])


def _extend(bursts: list[Burst], datagram: bytes, drops_total: int) -> None:
    if not bursts or bursts[-1].drops_total != drops_total:
        bursts.append(Burst([], drops_total))
    bursts[-1].datagrams.append(datagram)
