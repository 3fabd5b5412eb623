"""Sends a recording over loopback with real senders, and compares `run` with `analyze`.

    python -m tools.daemon.senders recording.ts

It needs FFmpeg and multicat, and takes as long as the recording for each sender. On a machine with
too little idle time to keep up, the daemon measures less, and its scores differ.
"""

import argparse
import json
import socket
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from subprocess import PIPE
from typing import Any, NamedTuple

import probe
from probe.errors import ProbeError
from tools.markdown import table

_FFMPEG = ["ffmpeg", "-nostdin", "-v", "fatal"]
_COPY = ["-map", "0:v", "-map", "0:a?", "-c", "copy"]
_COMPARED = ("frames", "damaged_frames", "lost_frames", "wmber", "mos", "method")
_ONE_INTERVAL_S = 3600
_DECODE = "on-loss"
"""For both sides: `analyze` and `run` have different defaults, which score a little differently."""

Result = dict[str, object]


class Sender(NamedTuple):
    scheme: str
    prepare: Callable[[Path, Path], None]
    """From the recording, write the file that is sent."""
    command: Callable[[Path, str], list[str]]
    """To send that file to HOST:PORT."""


def _remux(recording: Path, file: Path) -> None:
    """FFmpeg sends its own multiplex, so that is the file to compare with."""
    subprocess.run([*_FFMPEG, "-i", recording, *_COPY, file], check=True)


def _index(recording: Path, file: Path) -> None:
    """multicat takes its pace from an index of the PCRs."""
    file.write_bytes(recording.read_bytes())
    listing = ["ffprobe", "-v", "fatal", "-show_entries", "program=pcr_pid", "-of", "json"]
    programmes = json.loads(subprocess.check_output([*listing, file]))["programs"]
    pid = next(each["pcr_pid"] for each in programmes if each["pcr_pid"])
    subprocess.run(["ingests", "-p", str(pid), file], check=True, stderr=subprocess.DEVNULL)


def _ffmpeg(muxer: str, url: str) -> Callable[[Path, str], list[str]]:
    return lambda file, to: [*_FFMPEG, "-re", "-i", str(file), *_COPY, "-f", muxer, url.format(to)]


SENDERS = {
    "ffmpeg udp": Sender("udp", _remux, _ffmpeg("mpegts", "udp://{}")),
    # One packet to a datagram, as FFmpeg never sends a last one that is not full.
    "ffmpeg rtp_mpegts": Sender("rtp", _remux, _ffmpeg("rtp_mpegts", "rtp://{}?pkt_size=200")),
    "multicat udp": Sender("udp", _index, lambda file, to: ["multicat", "-U", str(file), to]),
    "multicat rtp": Sender("rtp", _index, lambda file, to: ["multicat", str(file), to]),
}


def compare(sender: Sender, recording: Path) -> tuple[Result, Result]:
    """The result of the service with the most frames: from the file, and live."""
    with tempfile.TemporaryDirectory() as directory:
        file = Path(directory, "sent.ts")
        sender.prepare(recording, file)
        services = probe.analyze(file, decode=_DECODE, no_faces=True).as_json()["services"]
        service = max(services, key=lambda each: each["frames"])
        if not service["frames"]:
            raise ProbeError(f"{recording} has no pictures to compare")
        reports = _receive(sender, file)
        live = next(each for each in reports if each["service_id"] == service["service_id"])
        return _result(service), _result(live)


def _receive(sender: Sender, file: Path) -> list[dict[str, Any]]:
    with socket.socket(type=socket.SOCK_DGRAM) as finder:
        finder.bind(("127.0.0.1", 0))
        endpoint = f"127.0.0.1:{finder.getsockname()[1]}"
    settings = file.with_name("probe.toml")
    settings.write_text(f"interval = {_ONE_INTERVAL_S}\nanalysis.faces = false\n")
    command = [sys.executable, "-m", "probe", "run", "--config", str(settings)]
    command += ["--input", f"{sender.scheme}://{endpoint}", "--decode", _DECODE]
    # In a session of its own, its idle worker does not yield to this tool's other processes.
    with subprocess.Popen(command, stdout=PIPE, stderr=PIPE, start_new_session=True) as daemon:
        try:
            assert daemon.stderr is not None
            if not any(b"is reading" in line for line in daemon.stderr):
                raise RuntimeError("the daemon did not start")
            subprocess.run(sender.command(file, endpoint), check=True, stderr=subprocess.DEVNULL)
        finally:
            daemon.terminate()
        return list(map(json.loads, daemon.communicate()[0].splitlines()))


def _result(service: dict[str, Any]) -> Result:
    values = {name: service[name] for name in _COMPARED}
    return {name: round(v, 4) if isinstance(v, float) else v for name, v in values.items()}


def main() -> int:
    parser = argparse.ArgumentParser(description=(__doc__ or "").partition("\n")[0])
    parser.add_argument("recording", type=Path)
    recording = parser.parse_args().recording
    results = {name: compare(sender, recording) for name, sender in SENDERS.items()}
    rows = [
        [name, *(f"{file[field]} / {live[field]}" for field in _COMPARED)]
        for name, (file, live) in results.items()
    ]
    print(*table(["Sender (file / live)", *_COMPARED], rows), sep="\n")
    return int(any(file != live for file, live in results.values()))


if __name__ == "__main__":
    sys.exit(main())
