"""Send a recording in real time over loopback UDP to `run`, and measure it with its worker.

Start-up is left out. Options after `--` go to the daemon.
"""

import argparse
import itertools
import json
import socket
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from probe.sources.stream_clock import StreamClock
from tools.benchmark.processes import decoding_cpu_s
from tools.daemon.meter import Meter
from tools.fleet.servers import Broker, find_program, holds_within

_DATAGRAM_BYTES = 1316
_DATAGRAMS_PER_SEND = 8
_OWN_LOSS = ("socket_drops", "queue_dropped_bytes")
_TIMEOUT_S = 60

Schedule = list[tuple[float, bytes]]


@dataclass(frozen=True, slots=True)
class LiveCost:
    seconds: float
    """How long the stream was sent."""
    meter: Meter
    """From the daemon's `online` status to the end of the stream."""
    sent_bytes: int
    reports: list[dict[str, Any]]
    """As `mosquitto_sub` received them."""

    def total(self, name: str) -> int:
        """Of a field that all reports of an interval share."""
        return sum({report["time"]: report[name] for report in self.reports}.values())

    @property
    def lost_input(self) -> bool:
        return self.total("input_bytes") != self.sent_bytes or any(map(self.total, _OWN_LOSS))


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


def describe(cost: LiveCost) -> None:
    reports = cost.reports
    whole = reports[:-1] or reports
    durations = [report["duration"] for report in whole]
    print(f"reports: {len(reports)}, lasting {min(durations):.2f} to {max(durations):.2f} s")
    print(f"highest cpu_share: {max(report['cpu_share'] for report in whole):.4f}")
    print(f"longest backlog: {max(report['backlog_s'] for report in reports):.2f} s")
    for name in ("effort", "method"):
        print(f"{name}: {dict(Counter(report[name] for report in reports))}")
    print("mos:", *(f"{report['mos']:.2f}" for report in reports if report["mos"]))
    print("measured_share:", *(f"{r['measured_share']:.2f}" for r in reports if r["mos"]))
    for name in ("input_bytes", *_OWN_LOSS, "continuity_errors", "frames", "worker_failures"):
        print(f"{name}: {cost.total(name)}")


def live_cost(
    recording: Path, options: Sequence[str] = (), seconds: float | None = None
) -> LiveCost:
    """Play `recording` once, or in a loop for `seconds`, to `run` with these `options`."""
    if find_program("mosquitto_sub") is None:
        raise SystemExit("mosquitto_sub is missing; on Debian, install mosquitto-clients")
    schedule = schedule_of(recording.read_bytes())
    seconds = seconds or schedule[-1][0]
    with socket.socket(type=socket.SOCK_DGRAM) as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    with tempfile.TemporaryDirectory() as scratch, Broker(Path(scratch)) as broker:
        log = Path(scratch, "messages")
        run = [sys.executable, "-m", "probe", "run", "--input", f"udp://127.0.0.1:{port}"]
        run += ["--broker", broker.url, "--state-dir", scratch, *options]
        listen = ["mosquitto_sub", "-h", "127.0.0.1", "-p", str(broker.port), "-q", "1", "-t", "#"]
        with log.open("wb") as output:
            subscriber, daemon = subprocess.Popen(listen, stdout=output), subprocess.Popen(run)
        try:
            await_status(log, b'"online":true')
            meter = Meter(daemon.pid)
            sent = send(schedule, port, seconds)
            meter.stop()
            daemon.terminate()
            await_status(log, b'"online":false')
        finally:
            for process in (daemon, subscriber):
                process.kill()
                process.wait()
        messages = [json.loads(line) for line in log.read_text().splitlines()]
    return LiveCost(seconds, meter, sent, [m for m in messages if "duration" in m])


def await_status(log: Path, status: bytes) -> None:
    if not holds_within(_TIMEOUT_S, lambda: status in log.read_bytes()):
        raise SystemExit(f"the daemon did not publish {status.decode()}; see its log above")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recording", type=Path)
    parser.add_argument("--seconds", type=float, help="loop the recording for this long")
    parser.add_argument("options", nargs="*", help="for 'wmber-probe run'")
    arguments = parser.parse_intermixed_args()
    cost = live_cost(arguments.recording, arguments.options, arguments.seconds)
    laps = cost.sent_bytes / arguments.recording.stat().st_size
    decode_s = laps * decoding_cpu_s(arguments.recording)
    print(f"sent: {cost.sent_bytes} bytes in {cost.seconds:.1f} s")
    meter = cost.meter
    print(f"Pss: {meter.resting_bytes / 1e6:.0f} MB at rest, {meter.peak_bytes / 1e6:.0f} at most")
    print(f"CPU: {meter.cpu_s:.3f} s, {meter.cpu_s / cost.seconds:.4f} of a core")
    print(f"that is {meter.cpu_s / decode_s:.3f} x decode ({decode_s:.2f} s)")
    print(f"the busiest ten seconds: {meter.busiest_share:.4f} of a core")
    describe(cost)


if __name__ == "__main__":
    main()
