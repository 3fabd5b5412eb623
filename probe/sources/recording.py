"""A recording to analyse: a file, a pipe or standard input, perhaps holding a packet capture."""

import io
import os
import stat
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from probe.errors import MissingExtraError, ProbeError
from probe.transport.framing import looks_like_transport

_HEAD_BYTES = 1 << 16
_CHUNK_BYTES = 153_408 * 6
"""A whole number of packets of every size, which spares the demultiplexer a copy."""
_PCAPNG_MAGIC = b"\x0a\x0d\x0d\x0a"
_PCAP_MAGICS = (b"\xa1\xb2\xc3\xd4", b"\xa1\xb2\x3c\x4d", b"\xd4\xc3\xb2\xa1", b"\x4d\x3c\xb2\xa1")


class _Replay(io.RawIOBase):
    """A pipe with its first bytes put back."""

    def __init__(self, head: bytes, pipe: BinaryIO) -> None:
        self._head = io.BytesIO(head)
        self._pipe = pipe
        self._position = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._head.read(len(buffer)) or self._pipe.read(len(buffer))
        buffer[: len(data)] = data
        self._position += len(data)
        return len(data)

    def tell(self) -> int:
        return self._position


class Recording:
    """Read it once: through `chunks` if `is_transport`, and otherwise through `file`."""

    def __init__(self, name: str, file: BinaryIO) -> None:
        self.name = name
        status = os.fstat(file.fileno())
        rewinds = stat.S_ISREG(status.st_mode) and file.tell() == 0
        self._head = file.read(_HEAD_BYTES)
        if not self._head:
            raise ProbeError(f"{name} is empty; give a recording that holds video")
        if rewinds:
            file.seek(0)
        self.size = status.st_size if rewinds else None
        self.file: BinaryIO = file if rewinds else io.BufferedReader(_Replay(self._head, file))
        self.is_capture = self._head.startswith((_PCAPNG_MAGIC, *_PCAP_MAGICS))
        self.is_transport = self.is_capture or looks_like_transport(self._head)

    @property
    def position(self) -> int:
        """How many bytes of the input have been read."""
        return self.file.tell()

    def chunks(self) -> Iterator[bytes]:
        """The transport stream, about a megabyte at a time."""
        if not self.is_capture:
            return iter(lambda: self.file.read(_CHUNK_BYTES), b"")
        try:
            from probe.sources.capture import read_capture
        except ModuleNotFoundError as error:
            raise MissingExtraError("reading a packet capture", "pcap") from error
        next_generation = self._head.startswith(_PCAPNG_MAGIC)
        return _joined(read_capture(self.file, self.name, pcapng=next_generation))


@contextmanager
def open_recording(name: str) -> Iterator[Recording]:
    """`name` is a path, or `-` for standard input."""
    with ExitStack() as stack:
        if name == "-":
            if sys.stdin is None or sys.stdin.isatty():
                raise ProbeError("nothing is piped to standard input; pipe a stream or name a file")
            yield Recording("standard input", sys.stdin.buffer)
            return
        try:
            file = stack.enter_context(Path(name).open("rb"))
        except IsADirectoryError as error:
            raise ProbeError(f"{name} is a directory; name a file in it") from error
        except OSError as error:
            remedy = "for a live input use 'run --input'" if "://" in name else "check the path"
            raise ProbeError(f"cannot read {name}: {error.strerror}; {remedy}") from error
        yield Recording(name, file)


def _joined(payloads: Iterator[bytes]) -> Iterator[bytes]:
    chunk = bytearray()
    for payload in payloads:
        chunk += payload
        if len(chunk) >= _CHUNK_BYTES:
            yield bytes(chunk)
            chunk.clear()
    if chunk:
        yield bytes(chunk)
