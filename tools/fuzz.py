"""Fuzz the probe's own parsers for crashes, hangs and unbounded growth.

    python -m tools.fuzz [TARGET...] [--cases N] [--seed N] [--input STREAM.ts ...]

A case is made from its number alone, so `--seed N --cases 1` repeats a failure.
"""

import argparse
import faulthandler
import gc
import io
import logging
import math
import random
import struct
import sys
import time
import traceback
import tracemalloc
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import av

from probe.errors import ProbeError
from probe.lab.streams.demo import ENCODERS, make_stream
from probe.pipeline import Pipeline
from probe.settings import Settings
from probe.sources.capture import read_capture
from probe.sources.unpacker import Unpacker
from probe.summary import Summary
from probe.transport.demux import Demux
from probe.transport.packets import PACKET_BYTES, PAYLOAD_BYTES
from probe.transport.records import Pes, ServiceList

Target = Callable[[random.Random, bytes], None]

_SAMPLE_FRAMES = 30
_SAMPLE_BYTES = 4000 * PACKET_BYTES
_HANG_S = 120
_GROWTH_LIMIT_BYTES = 2 << 20
# Exp-Golomb codes of about 2**15, 2**22 and 2**31; the 3 is an emulation prevention byte.
_HUGE_CODES = (b"\0\1\xff\xff", b"\0\0\3\2\xff\xff\xff", b"\0\0\3\0\1\xff\xff\xff\xff")
_TABLE_PIDS = {0x00: (0x00,), 0x01: (0x01,), 0x02: (0x1000, 0x1001, 0x100), 0x42: (0x11,)}


def make_samples(frames: int = _SAMPLE_FRAMES) -> list[bytes]:
    return [make_stream(frames, name) for name in ENCODERS if name in av.codecs_available]


def _split(stream: bytes) -> list[bytes]:
    return [stream[at : at + PACKET_BYTES] for at in range(0, len(stream), PACKET_BYTES)]


def _scribble(chance: random.Random, data: bytes, places: Sequence[int], most: int) -> bytes:
    marked = bytearray(data)
    for at in chance.choices(places, k=chance.randint(1, most)) if places else ():
        if at < len(data):
            flipped = marked[at] ^ 1 << chance.randrange(8)
            marked[at] = chance.choice((flipped, flipped, 0, 0xFF, chance.randrange(256)))
    return bytes(marked)


def _hurt_packets(chance: random.Random, stream: bytes) -> bytes:
    packets = _split(stream)
    for _ in range(chance.randint(1, 30)):
        at, other = (chance.randrange(len(packets) + 1) for _ in range(2))
        run = packets[at : at + chance.choice((1, 1, 2, 7, 15, 16, 40))]
        packets[at : at + len(run)] = chance.choice(
            (
                [],
                run[::-1],
                run * 2,
                [packet for packet in run for _ in range(chance.randint(2, 3))],
                packets[other : other + len(run)],
                [packet[:1] + bytes([packet[1] | 0x80]) + packet[2:] for packet in run],
                [_scribble(chance, packet, range(12), 3) for packet in run],
                [packet[: chance.randint(2, PACKET_BYTES)] for packet in run[:1]],
                [*run, chance.randbytes(chance.randint(2, 2000))],
            )
        )
    return b"".join(packets)


def _hurt_tables(chance: random.Random, stream: bytes) -> bytes:
    """Sections with a good CRC and any content, so that they reach the table parsers."""
    packets = _split(stream)
    for _ in range(chance.randint(1, 40)):
        table = chance.choice(list(_TABLE_PIDS))
        body = {
            0x00: b"\0\1\xf0\0\0\2\xf0\1" + chance.randbytes(chance.choice((0, 0, 0, 3, 600))),
            0x01: b"",
            0x02: b"\xe1\0\xf0\0\x1b\xe1\0\xf0\0\x06\xe1\1\xf0\6\5\4HEVC",
            0x42: b"\0\1\xff\0\1\xfc\x80\x0d\x48\x0b\1\0\x08" + chance.randbytes(8),
        }[table]
        content = b"\0\1\xc1\0\0" + body
        content = _scribble(chance, content, range(2 * len(content)), 3)
        content = content[: chance.choice((len(content), len(content), chance.randrange(20)))]
        section = struct.pack(">BH", table, 0xB000 | len(content) + 4) + content
        payload = b"\0" + section + _crc(section)
        pid, counter, at = (
            chance.choice(_TABLE_PIDS[table]),
            chance.randrange(8),
            chance.randrange(len(packets)),
        )
        for index, start in enumerate(range(0, len(payload), PAYLOAD_BYTES)):
            header = struct.pack(">BHB", 0x47, (not index) << 14 | pid, 0x10 | counter + index)
            part = payload[start : start + PAYLOAD_BYTES].ljust(PAYLOAD_BYTES, b"\xff")
            packets.insert(at + index, header + part)
    return b"".join(packets)


def _crc(section: bytes) -> bytes:
    mirrored = bytes(int(f"{byte:08b}"[::-1], 2) for byte in section)
    return int(f"{zlib.crc32(mirrored) ^ 0xFFFF_FFFF:032b}"[::-1], 2).to_bytes(4)


def _hurt_start_codes(chance: random.Random, stream: bytes, *, of_pes: bool) -> bytes:
    """Bit errors and huge numbers just behind start codes, where the headers are."""
    places: list[int] = []
    at, reach = -1, chance.choice((8, 20, 60))
    while 0 <= (at := stream.find(b"\0\0\1", at + 1)) < len(stream) - 3:
        if (stream[at + 3] == 0xE0) == of_pes:
            places += range(at + 2, at + reach)
    marked = bytearray(_scribble(chance, stream, places, chance.choice((2, 10, 100))))
    for at in chance.choices(places, k=chance.choice((0, 0, 3, 30))) if places else ():
        huge = chance.choice(_HUGE_CODES)
        marked[at : at + len(huge)] = huge
    return bytes(marked)


def _hurt_anything(chance: random.Random, stream: bytes) -> bytes:
    if chance.random() < 0.3:
        stream = _hurt_tables(chance, stream)
    if chance.random() < 0.7:
        stream = _hurt_start_codes(chance, stream, of_pes=chance.random() < 0.3)
    return _hurt_packets(chance, stream) if chance.random() < 0.7 else stream


def _chunks(chance: random.Random, data: bytes) -> Iterator[bytes]:
    at = 0
    while at < len(data):
        size = chance.choice((1, 187, 188, 1316, 5000, 20_000))
        yield data[at : at + size]
        at += size


def _check_demux(chance: random.Random, data: bytes) -> None:
    service_id = chance.choice((None, None, 1))
    outcomes: list[object] = []
    for chunks in ([data], _chunks(chance, data)):
        demux = Demux(service_id)
        try:
            events = [event for chunk in chunks for event in demux.feed(chunk)] + demux.finish()
        except ProbeError:
            outcomes.append(None)
            continue
        _check_events(events)
        outcomes.append((events, demux.take_counters(), demux.take_traffic()))
    assert outcomes[0] == outcomes[1], "chunking changed the result"


def _check_events(events: Sequence[Pes | ServiceList]) -> None:
    listed: set[int | None] = set()
    for event in events:
        if isinstance(event, ServiceList):
            listed = {service.video_pid for service in event.services}
            continue
        offsets = [gap.offset for gap in event.gaps]
        assert event.pid in listed, "a PES of no listed service"
        assert offsets == sorted(set(offsets)), "gaps out of order"
        assert all(0 <= offset <= len(event.data) for offset in offsets), "a gap outside its PES"


def _check_pipeline(chance: random.Random, data: bytes, decode: str) -> None:
    pipeline = Pipeline(Settings(decode=decode, faces=False))
    with suppress(ProbeError):
        for chunk in _chunks(chance, data):
            pipeline.feed(chunk)
            if chance.random() < 0.002:
                pipeline.interrupt()
        pipeline.finish()
    _check_summary(pipeline.take_summary())


def _check_summary(summary: Summary) -> None:
    for result in summary.services:
        scores = result.scores
        assert (scores.mos is not None) == (result.state == "ok"), "a score without pictures"
        assert scores.mos is None or 1 <= scores.mos <= 5, "MOS out of range"
        assert scores.wmber is None or 0 <= scores.wmber <= 1, "WMBER out of range"
        assert scores.lost_frames <= scores.damaged_frames <= scores.frames, "counts disagree"


def _datagrams(chance: random.Random, stream: bytes) -> list[bytes]:
    first = chance.randrange(1 << 16)
    datagrams = [
        struct.pack(">BBHII", 0x80, 33, (first + index) % 65536, 0, 1) + packet
        for index, packet in enumerate(_split(stream)[:300])
    ]
    for _ in range(chance.randint(1, 60)):
        datagram = chance.choice(datagrams)[: chance.choice((None, None, chance.randrange(30)))]
        at = chance.randrange(len(datagrams))
        datagrams[at : at + chance.randrange(3)] = [_scribble(chance, datagram, range(30), 2)]
    return datagrams


def _rtp(chance: random.Random, stream: bytes) -> None:
    unpacker, senders = Unpacker(bytes.hex), chance.choice((1, 2, 50))
    now_s, balance = 0.0, 0
    for datagram in _datagrams(chance, stream):
        now_s += chance.choice((0, 0, 0.01, 0.5, 2, 100))
        unpacker.offer(bytes([chance.randrange(senders)]), [datagram], now_s)
        balance += len(datagram) - len(unpacker.take(now_s))
        assert unpacker.due_s > now_s, "something that is due was not handed on"
    assert balance >= len(unpacker.take(math.inf)), "more came out than went in"
    assert math.isinf(unpacker.due_s), "something still waits"


def _block(kind: int, body: bytes) -> bytes:
    size = struct.pack("<I", len(body) + -len(body) % 4 + 12)
    return struct.pack("<I", kind) + size + body + bytes(-len(body) % 4) + size


def _capture(chance: random.Random, stream: bytes) -> None:
    data = struct.pack("<IHH4I", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1)
    if pcapng := chance.random() < 0.5:
        data = _block(0x0A0D0D0A, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1))
        data += _block(1, struct.pack("<H2xIHHB3x4x", 1, 65535, 9, 1, 6))
    places = list(range(len(data)))
    for datagram in _datagrams(chance, stream)[:40]:
        size = len(datagram)
        kind = chance.choice((0x0800, 0x0800, 0x0800, 0x8100, 0x86DD, 0x8847, 0x8864, 0x0040))
        frame = struct.pack(">12xHBxH5xB10x2xHH2x", kind, 0x45, 28 + size, 17, 5000, 8 + size)
        places += range(len(data), len(data) + 28 + len(frame))
        record = struct.pack("<8xII", *[len(frame) + size] * 2) + frame + datagram
        data += _block(6, bytes(4) + record) if pcapng else record
    with suppress(ProbeError):
        file = io.BytesIO(_scribble(chance, data, places, 30))
        read = sum(map(len, read_capture(file, "capture", pcapng=pcapng)))
        assert read < len(data), "more came out than went in"


TARGETS: dict[str, Target] = {
    "packets": lambda c, stream: _check_demux(c, _hurt_packets(c, stream)),
    "tables": lambda c, stream: _check_demux(c, _hurt_tables(c, stream)),
    "pes": lambda c, stream: _check_demux(c, _hurt_start_codes(c, stream, of_pes=True)),
    "rtp": _rtp,
    "capture": _capture,
    "headers": lambda c, stream: _check_pipeline(
        c, _hurt_start_codes(c, stream, of_pes=False), "never"
    ),
    "pipeline": lambda c, stream: _check_pipeline(
        c, _hurt_anything(c, stream), c.choice(("always", "on-loss", "partial"))
    ),
}


def run_case(target: str, number: int, samples: Sequence[bytes]) -> None:
    chance = random.Random(f"{target} {number}")
    TARGETS[target](chance, chance.choice(samples))


def measure_growth(numbers: range, samples: Sequence[bytes]) -> int:
    """Bytes by which a pipeline's least memory rises from a run's second quarter to its last.

    The least is taken because buffers fill and empty; only a leak raises it.
    """
    pipeline = Pipeline(Settings(decode="never", faces=False))
    sizes = []
    tracemalloc.start()
    for number in numbers:
        faulthandler.dump_traceback_later(_HANG_S, exit=True)
        chance = random.Random(f"growth {number}")
        with suppress(ProbeError):
            pipeline.feed(_hurt_anything(chance, chance.choice(samples)))
        _check_summary(pipeline.take_summary())
        gc.collect(1)
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    quarter = max(len(sizes) // 4, 1)
    return min(sizes[-quarter:]) - min(sizes[: 2 * quarter][-quarter:])


def _count_failures(target: str, numbers: range, samples: Sequence[bytes]) -> int:
    if target == "growth":
        growth = measure_growth(numbers, samples)
        print(f"growth: {growth:+,} bytes after {len(numbers)} cases")
        return int(growth > _GROWTH_LIMIT_BYTES)
    failures, slowest = 0, (0.0, 0)
    for number in numbers:
        if sys.stderr.isatty():
            print(f"{target} {number}", end="\r", file=sys.stderr)
        faulthandler.dump_traceback_later(_HANG_S, exit=True)
        began_s = time.process_time()
        try:
            run_case(target, number, samples)
        except Exception:
            failures += 1
            print(f"FAILED: {target} --seed {number} --cases 1\n{traceback.format_exc(-3)}")
        slowest = max(slowest, (time.process_time() - began_s, number))
    print(
        f"{target}: {failures} of {len(numbers)} failed; "
        f"the slowest, {slowest[1]}, took {slowest[0]:.2f} s"
    )
    return failures


def main() -> int:
    names = [*TARGETS, "growth"]
    parser = argparse.ArgumentParser(description="Fuzz the probe's own parsers.")
    parser.add_argument("targets", nargs="*", metavar="TARGET", help=f"of {', '.join(names)}")
    parser.add_argument("--cases", type=int, default=1000, help="for each target")
    parser.add_argument("--seed", type=int, default=0, help="the first case's number")
    parser.add_argument(
        "--input", type=Path, nargs="+", help="streams to start from, not the demo's"
    )
    arguments = parser.parse_args()
    if set(arguments.targets) - set(names) or arguments.cases < 1:
        parser.error(f"give at least one case, and targets among {', '.join(names)}")
    logging.disable(logging.WARNING)
    faulthandler.enable()
    samples = [
        path.read_bytes()[:_SAMPLE_BYTES] for path in arguments.input or ()
    ] or make_samples()
    numbers = range(arguments.seed, arguments.seed + arguments.cases)
    failures = sum(_count_failures(name, numbers, samples) for name in arguments.targets or names)
    faulthandler.cancel_dump_traceback_later()
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
