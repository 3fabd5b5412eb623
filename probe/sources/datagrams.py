"""Reading many datagrams at once, with their senders, their arrivals and the kernel's drops."""

import ctypes
import errno
import ipaddress
import mmap
import os
import socket
import struct
import sys
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from probe.sources.jitter import Seconds

SO_TIMESTAMPNS, SO_RXQ_OVFL = 35, 40
_SLOTS = 256
_SLOT_BYTES = 1 << 16
_DROP_COUNT = struct.Struct("I")
_STAMP = struct.Struct("ll")
"""Seconds and nanoseconds. This option keeps to `long`, also where time_t has grown."""
_STAMP_SPACE = socket.CMSG_SPACE(_STAMP.size)
_CONTROL_BYTES = _STAMP_SPACE + socket.CMSG_SPACE(_DROP_COUNT.size)
_NAME_BYTES = 28
"""Of a sockaddr_in6, the longer kind."""
_IPV4_NAME, _IPV6_NAME = struct.Struct("!2xH4s20x"), struct.Struct("!2xH4x16s4x")


@dataclass(frozen=True, slots=True)
class Burst:
    """Datagrams of one sender, with no drop between them."""

    sender: bytes
    """Its socket address."""
    datagrams: list[bytes]
    drops_total: int
    """How many the socket had dropped before these, modulo 2**32."""
    arrivals_s: Seconds | None
    """When the kernel received each, by the wall clock. None if it does not tell."""


class DatagramReader(Protocol):
    def read(self) -> list[Burst]:
        """Some of what is waiting, or nothing. It never blocks."""


def datagram_reader(channel: socket.socket) -> DatagramReader:
    """`channel` must be non-blocking."""
    for option in (SO_RXQ_OVFL, SO_TIMESTAMPNS):
        with suppress(OSError):
            channel.setsockopt(socket.SOL_SOCKET, option, 1)
    try:
        return BatchReader(channel)
    except (AttributeError, OSError):
        return PlainReader(channel)


def name_sender(sender: bytes) -> str:
    is_ipv6 = int.from_bytes(sender[:2], sys.byteorder) == socket.AF_INET6
    port, host = (_IPV6_NAME if is_ipv6 else _IPV4_NAME).unpack(sender)
    return f"{ipaddress.ip_address(host)} port {port}"


class PlainReader:
    """One system call per datagram."""

    def __init__(self, channel: socket.socket) -> None:
        self._channel = channel

    def read(self) -> list[Burst]:
        origins, datagrams, stamps = [], [], []
        for _ in range(_SLOTS):
            try:
                datagram, control, _, name = self._channel.recvmsg(_SLOT_BYTES, _CONTROL_BYTES)
            except BlockingIOError:
                break
            told = {kind: data for _, kind, data in control}
            drops_total = int.from_bytes(told.get(SO_RXQ_OVFL, b""), sys.byteorder)
            origins.append((self._packed(*name[:2]), drops_total))
            datagrams.append(datagram)
            stamps.append(told.get(SO_TIMESTAMPNS, b""))
        arrivals_s = _seconds(np.frombuffer(b"".join(stamps), "l").reshape(-1, 2))
        return _bursts(origins, datagrams, arrivals_s if all(stamps) else None)

    def _packed(self, host: str, port: int) -> bytes:
        family = self._channel.family
        layout = _IPV6_NAME if family == socket.AF_INET6 else _IPV4_NAME
        name = layout.pack(port, socket.inet_pton(family, host))
        return family.to_bytes(2, sys.byteorder) + name[2:]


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
        self._names = ctypes.create_string_buffer(_SLOTS * _NAME_BYTES)
        self._vectors = (IoVector * _SLOTS)()
        self._headers = (MultiMessageHeader * _SLOTS)()
        slots_address = ctypes.addressof(ctypes.c_char.from_buffer(self._slots))
        for slot, (vector, entry) in enumerate(zip(self._vectors, self._headers, strict=True)):
            vector.iov_base, vector.iov_len = slots_address + slot * _SLOT_BYTES, _SLOT_BYTES
            header = entry.msg_hdr
            header.msg_name = ctypes.addressof(self._names) + slot * _NAME_BYTES
            header.msg_namelen = _NAME_BYTES
            header.msg_iov, header.msg_iovlen = ctypes.addressof(vector), 1
            header.msg_control = ctypes.addressof(self._controls) + slot * _CONTROL_BYTES
            header.msg_controllen = _CONTROL_BYTES
        self._fresh_headers = bytes(self._headers)
        words = memoryview(self._headers).cast("B").cast("I")
        first, step = MultiMessageHeader.msg_len.offset, ctypes.sizeof(MultiMessageHeader)
        self._lengths = words[first // words.itemsize :: step // words.itemsize]
        # The kernel attaches the time stamp first, and then the count of drops.
        self._stamps: NDArray[np.int_] = np.ndarray(
            (_SLOTS, 2),
            "l",
            memoryview(self._controls),
            socket.CMSG_LEN(0),
            (_CONTROL_BYTES, _STAMP.size // 2),
        )
        self._stamp_space = 0
        with suppress(OSError):
            if channel.getsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS):
                self._stamp_space = _STAMP_SPACE
        self._receive(0)  # Raises where the kernel or a sandbox lacks the call.

    def read(self) -> list[Burst]:
        count = self._receive(_SLOTS)
        if not count:
            return []
        slots, starts = self._slots, range(0, count * _SLOT_BYTES, _SLOT_BYTES)
        lengths = self._lengths[:count].tolist()
        datagrams = [slots[at : at + length] for at, length in zip(starts, lengths, strict=True)]
        names, drops_total = self._names.raw[: count * _NAME_BYTES], self._drops_total(0)
        arrivals_s = _seconds(self._stamps[:count]) if self._stamp_space else None
        if drops_total == self._drops_total(count - 1) and names == names[:_NAME_BYTES] * count:
            return [Burst(names[:_NAME_BYTES], datagrams, drops_total, arrivals_s)]
        origins = [
            (names[slot * _NAME_BYTES : (slot + 1) * _NAME_BYTES], self._drops_total(slot))
            for slot in range(count)
        ]
        return _bursts(origins, datagrams, arrivals_s)

    def _receive(self, slots: int) -> int:
        ctypes.memmove(self._headers, self._fresh_headers, len(self._fresh_headers))
        count: int = self._recvmmsg(self._channel.fileno(), self._headers, slots, 0, None)
        if count < 0 and (code := ctypes.get_errno()) not in (errno.EAGAIN, errno.EINTR):
            raise OSError(code, os.strerror(code))
        return max(count, 0)

    def _drops_total(self, slot: int) -> int:
        if self._headers[slot].msg_hdr.msg_controllen <= self._stamp_space:
            return 0  # The kernel attaches no count until it has dropped something.
        at = slot * _CONTROL_BYTES + self._stamp_space + socket.CMSG_LEN(0)
        return int(_DROP_COUNT.unpack_from(self._controls, at)[0])


def _seconds(stamps: NDArray[np.int_]) -> Seconds:
    return np.asarray(stamps[:, 0] + stamps[:, 1] * 1e-9, np.float64)


def _bursts(
    origins: list[tuple[bytes, int]], datagrams: list[bytes], arrivals_s: Seconds | None
) -> list[Burst]:
    """`origins` has each datagram's sender and count of drops."""
    bursts, start = [], 0
    for (sender, drops_total), alike in groupby(origins):
        part = slice(start, start + len([*alike]))
        start = part.stop
        times_s = None if arrivals_s is None else arrivals_s[part]
        bursts.append(Burst(sender, datagrams[part], drops_total, times_s))
    return bursts
