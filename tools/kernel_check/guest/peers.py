"""What the daemon talks to in the guest: `peers.py NAME ARGUMENT...` runs until its stream ends."""

import os
import socket
import struct
import sys
import time
import tty
from collections.abc import Callable, Iterator
from pathlib import Path

_BYTES_PER_S = 100_000
_DATAGRAM_BYTES = 7 * 188
_LOST_ONE_IN = 40
_SHORTEST_SLEEP_S = 0.1
"""Waking is dear in an emulator."""


def _paced(file: str) -> Iterator[bytes]:
    """The file's datagrams in real time."""
    due_s = time.monotonic()
    with Path(file).open("rb", buffering=1 << 16) as stream:
        while datagram := stream.read(_DATAGRAM_BYTES):
            due_s += _DATAGRAM_BYTES / _BYTES_PER_S
            if (early_s := due_s - time.monotonic()) > _SHORTEST_SLEEP_S:
                time.sleep(early_s)
            yield datagram


def aerial(file: str, device: str) -> None:
    demux = os.open(device, os.O_WRONLY)
    for datagram in _paced(file):
        os.write(demux, datagram)


def lossy_multicast(file: str, group: str, port: str, interface: str) -> None:
    sender = socket.socket(type=socket.SOCK_DGRAM)
    sender.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, interface.encode())
    for number, datagram in enumerate(_paced(file), 1):
        if number % _LOST_ONE_IN:
            sender.sendto(datagram, (group, int(port)))


def http(file: str, port: str) -> None:
    server = socket.create_server(("127.0.0.1", int(port)))
    while True:
        with server.accept()[0] as client:
            try:
                client.recv(4096)
                client.sendall(b"HTTP/1.0 200 OK\r\n\r\n")
                for datagram in _paced(file):
                    client.sendall(datagram)
            except OSError:
                continue


def names() -> None:
    """A name server for which every name is 127.0.0.1: RFC 1035, clause 4.1."""
    server = socket.socket(type=socket.SOCK_DGRAM)
    server.bind(("127.0.0.1", 53))
    record = struct.pack("!HHHIH4B", 0xC00C, 1, 1, 60, 4, 127, 0, 0, 1)
    while True:
        query, client = server.recvfrom(512)
        question = query[12 : query.index(0, 12) + 5]
        asks_ipv4 = question.endswith(b"\0\1\0\1")
        header = query[:2] + struct.pack("!5H", 0x8180, 1, asks_ipv4, 0, 0)
        server.sendto(header + question + record * asks_ipv4, client)


def tuner(port: str) -> None:
    line = _serial_line(port)
    while True:
        if b"?" in os.read(line, 256):
            os.write(line, b"CNR=12.5\r\n")


def technician(port: str) -> None:
    """Presses Enter now and then, and prints what the console answers."""
    line = _serial_line(port)
    os.set_blocking(line, False)
    while True:
        try:
            os.write(line, b"\r")
            time.sleep(2)
            os.write(sys.stdout.fileno(), os.read(line, 4096))
        except BlockingIOError:
            time.sleep(1)


def _serial_line(port: str) -> int:
    line = os.open(port, os.O_RDWR | os.O_NOCTTY)
    tty.setraw(line)
    return line


if __name__ == "__main__":
    peers: list[Callable[..., None]] = [aerial, lossy_multicast, http, names, tuner, technician]
    {peer.__name__: peer for peer in peers}[sys.argv[1]](*sys.argv[2:])
