"""Send a recording to the daemon with a known jitter, and time what measuring that costs.

The sender notes when each datagram really left, and works RFC 3550's formula through one by one.
"""

import argparse
import json
import random
import socket
import struct
import subprocess
import sys
import time
from itertools import pairwise
from pathlib import Path
from statistics import fmean

import numpy as np

from probe.sources.jitter import PcrJitter, RtpJitter
from probe.sources.stream_clock import StreamClock

_DATAGRAM_BYTES = 1316
_BATCH = 256


def in_rtp(payloads: list[bytes], step_s: float) -> list[bytes]:
    return [
        struct.pack(">BBHII", 0x80, 33, number % 65_536, round(number * step_s * 90_000), 1) + each
        for number, each in enumerate(payloads)
    ]


def cpu_share(meter: RtpJitter | PcrJitter, datagrams: list[bytes], step_s: float) -> float:
    arrivals_s, began_s = np.arange(len(datagrams)) * step_s, time.process_time()
    for at in range(0, len(datagrams), _BATCH):
        meter.add(datagrams[at : at + _BATCH], arrivals_s[at : at + _BATCH])
    return (time.process_time() - began_s) / (len(datagrams) * step_s)


def send(datagrams: list[bytes], step_s: float, most_delay_s: float, port: int) -> float:
    """Returns the mean jitter, in ms."""
    draw, start_s, transits_s = random.Random(0), time.monotonic(), []
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        for number, datagram in enumerate(datagrams):
            due_s = start_s + number * step_s
            time.sleep(max(due_s + draw.uniform(0, most_delay_s) - time.monotonic(), 0))
            transits_s.append(time.monotonic() - due_s)
            sender.sendto(datagram, ("127.0.0.1", port))
    estimates_s = [0.0]
    for before_s, after_s in pairwise(transits_s):
        estimates_s.append(estimates_s[-1] + (abs(after_s - before_s) - estimates_s[-1]) / 16)
    return 1000 * fmean(estimates_s[1:])


def compare(datagrams: list[bytes], step_s: float, most_delay_s: float) -> None:
    with socket.socket(type=socket.SOCK_DGRAM) as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    command = [sys.executable, "-m", "probe", "run", "--input", f"rtp://127.0.0.1:{port}"]
    command += ["--interval", "3600", "--decode", "never"]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdout=pipe, stderr=pipe, text=True) as daemon:
        assert daemon.stderr is not None
        try:
            next(line for line in daemon.stderr if "is reading" in line)
            sent_ms = send(datagrams, step_s, most_delay_s, port)
        finally:
            daemon.terminate()
        report = json.loads(daemon.communicate()[0].splitlines()[0])
    print(f"jitter sent {sent_ms:.3f} ms, reported {report['jitter_ms']:.3f} ms")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recording", type=Path)
    data, clock = parser.parse_args().recording.read_bytes(), StreamClock()
    clock.feed(data)
    payloads = [data[at : at + _DATAGRAM_BYTES] for at in range(0, len(data), _DATAGRAM_BYTES)]
    step_s = clock.elapsed_s / len(payloads)
    datagrams = in_rtp(payloads, step_s)
    print(
        f"at {8e-6 * len(data) / clock.elapsed_s:.1f} Mbit/s, of one core: "
        f"RTP {cpu_share(RtpJitter(), datagrams, step_s):.3%}, "
        f"bare {cpu_share(PcrJitter(), payloads, step_s):.3%}"
    )
    for most_delay_s in (0, 0.002, 0.02):
        compare(datagrams, step_s, most_delay_s)


if __name__ == "__main__":
    main()
