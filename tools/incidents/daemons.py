"""Eight real daemons in two regions get one burst for all, one for a region and one for a box.

They take UDP on loopback and report through Mosquitto. The exit status is 1 unless `incidents`
gives exactly those three. Options after `--` go to the daemons.
"""

import argparse
import json
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import av
import numpy as np

from tools.fleet.servers import Broker, holds_within
from tools.incidents.command import Incidents
from tools.streams import PACKET, encode, pictures, x264

_BOXES = [f"{region}-{n}" for region in ("north", "south") for n in range(4)]
_VICTIMS = _BOXES, _BOXES[4:], _BOXES[:1]
EXPECTED = [
    ("source", {}, None, 8),
    ("group", {"region": "south"}, None, 4),
    ("device", {}, _BOXES[0], 1),
]
_FPS, _BURST_FRAMES = 25, 5
_PATIENCE_S = 100
"""On a busy machine a report may wait for a minute to be measured."""
_TIMEOUT_S = 120


def run(directory: Path, interval_s: float, quiet: bool, options: Sequence[str]) -> list[Any]:
    """The lines of `incidents`, until a while after the daemons have been stopped."""
    gap_s = max(3 * interval_s, 8)
    bursts_s = [2 * interval_s + 3 + gap_s * n for n in range(len(_VICTIMS))]
    frames = _frames(bursts_s[-1] + interval_s + _PATIENCE_S)
    config = directory / "probe.toml"
    config.write_text(f"interval = {interval_s}\nquiet = {json.dumps(quiet)}\n")
    with ExitStack() as stack:
        broker = stack.enter_context(Broker(directory))
        incidents = stack.enter_context(Incidents(directory, broker.url)).subscribed()
        with ExitStack() as daemons:
            shared = ["--config", str(config), "--broker", broker.url, *options]
            started = [daemons.enter_context(_daemon(directory, box, shared)) for box in _BOXES]
            ports = {box: port for box, (port, _) in zip(_BOXES, started, strict=True)}
            if not holds_within(
                _TIMEOUT_S, lambda: incidents.total("wmber_incidents_receivers") == len(_BOXES)
            ):
                raise RuntimeError(f"the daemons did not start; see {directory}")
            for sent_s in _send(frames, ports, bursts_s):
                if sent_s > bursts_s[-1] and len(incidents.lines("closed")) >= len(EXPECTED):
                    break
            # All at once, or the last to stop would report that its input has gone.
            for _, process in started:
                process.terminate()
        holds_within(5, lambda: len(incidents.lines()) > 2 * len(EXPECTED))
        return incidents.lines()


def outcome(lines: Sequence[Any]) -> list[tuple[Any, ...]]:
    """Of the incidents in the order of their opening, as they closed. An open one has no count."""
    counts = {line["id"]: line["affected"] for line in lines if line["state"] == "closed"}
    opened = (line for line in lines if line["state"] == "open")
    return [(n["scope"], n["labels"], n["device"], counts.get(n["id"])) for n in opened]


def _frames(seconds: float) -> list[list[bytes]]:
    """The packets that go with each picture of a small, moving pattern."""
    pattern = np.random.default_rng(0).integers(40, 220, (12, 16, 3), np.uint8)
    pattern = pattern.repeat(8, axis=0).repeat(8, axis=1)
    moving = (np.roll(pattern, n, axis=1) for n in range(round(seconds * _FPS)))
    images = (av.VideoFrame.from_ndarray(image, "rgb24") for image in moving)
    stream = encode(images, x264(f"keyint={_FPS}:scenecut=0"))
    starts = [0, *(picture.packets[0] for picture in pictures(stream)[1:]), len(stream) // PACKET]
    packets = [stream[at : at + PACKET] for at in range(0, len(stream), PACKET)]
    return [packets[starts[n] : starts[n + 1]] for n in range(len(starts) - 1)]


@contextmanager
def _daemon(
    directory: Path, box: str, options: Sequence[str]
) -> Iterator[tuple[int, subprocess.Popen[bytes]]]:
    """Yields the port on which it listens, and its process."""
    with socket.socket(type=socket.SOCK_DGRAM) as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    command = [sys.executable, "-m", "probe", "run", "--input", f"udp://127.0.0.1:{port}"]
    command += ["--device-id", box, "--label", f"region={box.partition('-')[0]}"]
    command += ["--state-dir", str(directory / box), *options]
    with (
        (directory / f"{box}.log").open("w") as log,
        subprocess.Popen(command, stdout=log, stderr=log) as process,
    ):
        try:
            yield port, process
        except BaseException:
            process.terminate()
            raise


def _send(
    frames: list[list[bytes]], ports: dict[str, int], bursts_s: Sequence[float]
) -> Iterator[float]:
    """Yields once a second how many have been sent."""
    lost_by: dict[int, Sequence[str]] = {
        round(at_s * _FPS) + n: victims
        for at_s, victims in zip(bursts_s, _VICTIMS, strict=True)
        for n in range(_BURST_FRAMES)
    }
    start_s = time.monotonic()
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        for number, packets in enumerate(frames):
            time.sleep(max(start_s + number / _FPS - time.monotonic(), 0))
            if number % _FPS == 0:
                yield number / _FPS
            for box, port in ports.items():
                for at in range(0, len(packets), 7) if box not in lost_by.get(number, ()) else ():
                    sender.sendto(b"".join(packets[at : at + 7]), ("127.0.0.1", port))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--interval", type=float, default=10.0, help="seconds (default: 10)")
    parser.add_argument("--quiet", action="store_true", help="the daemons' quiet mode")
    parser.add_argument("options", nargs="*")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as directory:
        lines = run(Path(directory), arguments.interval, arguments.quiet, arguments.options)
    print(*map(json.dumps, lines), sep="\n")
    if outcome(lines) != EXPECTED:
        raise SystemExit("these are not the three incidents that were made")


if __name__ == "__main__":
    main()
