"""Send a recording in real time over loopback UDP to `run`, and measure the whole process.

Start-up is left out. Options after `--` go to the daemon.
"""

import argparse
import itertools
import json
import resource
import socket
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import Any

from probe.sources.stream_clock import StreamClock
from tests.mosquitto import Mosquitto, free_port, wait_for

_DATAGRAM_BYTES = 1316
_DATAGRAMS_PER_SEND = 8
_OWN_LOSS = ("socket_drops", "queue_dropped_bytes")

Schedule = list[tuple[float, bytes]]


def schedule_of(stream: bytes) -> Schedule:
    """Blocks of a few datagrams, each with the time that the stream's clock gives it."""
    clock, size = StreamClock(), _DATAGRAM_BYTES * _DATAGRAMS_PER_SEND
    schedule = []
    for at in range(0, len(stream), size):
        clock.feed(block := stream[at : at + size])
        schedule.append((clock.elapsed_s, block))
    return schedule


def send(schedule: Schedule, port: int, seconds: float) -> int:
    """Repeat the recording for `seconds`. Returns the bytes sent."""
    start_s, sent = time.monotonic(), 0
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        for lap in itertools.count():
            for due_s, block in schedule:
                if (at_s := lap * schedule[-1][0] + due_s) > seconds:
                    return sent
                time.sleep(max(start_s + at_s - time.monotonic(), 0))
                for at in range(0, len(block), _DATAGRAM_BYTES):
                    sent += sender.sendto(block[at : at + _DATAGRAM_BYTES], ("127.0.0.1", port))
    raise AssertionError


def cpu_s(pid: int) -> float:
    """Of all threads, to the nanosecond."""
    tasks = Path(f"/proc/{pid}/task").glob("*/schedstat")
    return sum(int(task.read_text().split()[0]) for task in tasks) / 1e9


def peak_bytes(pid: int) -> int:
    return 1024 * int(Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0])


def decode_cpu_s(path: Path) -> float:
    """FFmpeg on one thread, net of its start-up."""

    def run(*limit: str) -> float:
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        command = ["ffmpeg", "-v", "quiet", "-nostdin", "-threads", "1", "-i", str(path), *limit]
        subprocess.run([*command, "-f", "null", "-"], check=False)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime

    return run() - run("-frames:v", "1")


def describe(reports: list[dict[str, Any]]) -> None:
    whole = reports[:-1] or reports
    durations = [report["duration"] for report in whole]
    print(f"reports: {len(reports)}, lasting {min(durations):.2f} to {max(durations):.2f} s")
    print(f"highest cpu_share: {max(report['cpu_share'] for report in whole):.4f}")
    print(f"longest backlog: {max(report['backlog_s'] for report in reports):.2f} s")
    for name in ("effort", "method"):
        print(f"{name}: {dict(Counter(report[name] for report in reports))}")
    print("mos:", *(f"{report['mos']:.2f}" for report in reports if report["mos"]))
    for name in ("input_bytes", *_OWN_LOSS, "continuity_errors", "frames"):
        print(f"{name}: {sum({r['time']: r[name] for r in reports}.values())}")


def measure(path: Path, seconds: float | None, options: list[str], scratch: Path) -> None:
    schedule = schedule_of(path.read_bytes())
    seconds = seconds or schedule[-1][0]
    port, log = free_port(socket.SOCK_DGRAM), scratch / "messages"
    with Mosquitto(scratch) as broker, log.open("wb") as output:
        run = [sys.executable, "-m", "probe", "run", "--input", f"udp://127.0.0.1:{port}"]
        run += ["--broker", broker.url, "--state-dir", str(scratch), *options]
        listen = ["mosquitto_sub", "-h", "127.0.0.1", "-p", str(broker.port), "-q", "1", "-t", "#"]
        subscriber, daemon = subprocess.Popen(listen, stdout=output), subprocess.Popen(run)
        try:
            wait_for(lambda: b'"online":true' in log.read_bytes())
            start_up_s = cpu_s(daemon.pid)
            sent = send(schedule, port, seconds)
            share = (cpu_s(daemon.pid) - start_up_s) / seconds
            peak = peak_bytes(daemon.pid)
            daemon.terminate()
            wait_for(lambda: b'"online":false' in log.read_bytes())
        finally:
            for process in (daemon, subscriber):
                process.kill()
                process.wait()
    decode_share = decode_cpu_s(path) / schedule[-1][0]
    print(f"sent: {sent} bytes in {seconds:.1f} s; peak memory: {peak / 1e6:.0f} MB")
    print(f"CPU: {share:.4f} of a core, {share / decode_share:.3f} x decode ({decode_share:.3f})")
    describe([m for m in map(json.loads, log.read_text().splitlines()) if "duration" in m])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recording", type=Path)
    parser.add_argument("--seconds", type=float, help="loop the recording for this long")
    parser.add_argument("options", nargs="*", help="for 'wmber-probe run'")
    arguments = parser.parse_intermixed_args()
    with tempfile.TemporaryDirectory() as scratch:
        measure(arguments.recording, arguments.seconds, arguments.options, Path(scratch))


if __name__ == "__main__":
    main()
