"""The streams that the benchmark runs on, made once from the corpus."""

import subprocess
from collections.abc import Sequence
from pathlib import Path
from random import Random

import av
import numpy as np

from tools import streams
from tools.corpus import corpus_path, work_directory

SECONDS = 60
MULTIPLEX_SERVICE = 3
CAPTURES = {
    "1080i H.264, off air, damaged": "h264_1080i_arte_loss_15s.ts",
    "576i H.264, off air, damaged": "h264_576i_franceinfo_loss.ts",
    "1080i H.264, IPTV, clean": "h264_1080i_paff_kanald_iptv.ts",
    "576i MPEG-2, off air, clean": "mpeg2_576i_bbcnews.ts",
    "540p50 HEVC, off air, clean": "hevc_540p50_dvbt2_cz.ts",
}

_CLIPS = ("BasketballDrive", "Kimono", "Male", "ParkScene", "Yan", "Kimono")
_FFMPEG = ("ffmpeg", "-v", "fatal", "-nostdin", "-y")
_SERVICES = 4
_BURST_PACKETS = 7
_BURSTS_PER_S = 3


def _made(name: str, *options: str | Path) -> Path:
    path = work_directory("benchmark") / name
    if not path.exists():
        partial = path.with_suffix(".part")
        subprocess.run([*_FFMPEG, *options, "-f", "mpegts", partial], check=True)
        partial.replace(path)
    return path


def clean() -> Path:
    """Natural 1080p25 H.264 at 6 Mbit/s, with an I picture every second."""
    inputs = [o for clip in _CLIPS for o in ("-i", f"{corpus_path()}/gaze/videos/{clip}.avi")]
    return _made(
        "clean.ts",
        *inputs,
        *("-filter_complex", f"concat=n={len(_CLIPS)},settb=1/25,setpts=N", "-r", "25"),
        *("-frames:v", str(25 * SECONDS), "-c:v", "libx264", "-preset", "veryfast", "-g", "25"),
        *("-b:v", "6M", "-maxrate", "6M", "-bufsize", "6M"),
    )


def damaged() -> Path:
    """The same with three lost datagrams a second, at random places."""
    path, stream = work_directory("benchmark") / "damaged.ts", clean().read_bytes()
    starts = Random(1).sample(range(len(stream) // streams.PACKET), _BURSTS_PER_S * SECONDS)
    lost = np.add.outer(starts, range(_BURST_PACKETS)).ravel().tolist()
    path.write_bytes(streams.without_packets(stream, lost))
    return path


def rarely_damaged(bursts_s: Sequence[float], seconds: float) -> Path:
    """The clean stream, looped, with one lost datagram at about each of those times."""
    stream = looped(clean(), seconds).read_bytes()
    pictures = streams.pictures(clean().read_bytes())
    lap_packets = len(stream) // streams.PACKET // round(seconds / SECONDS)
    lost: list[int] = []
    for time_s in bursts_s:
        lap, place = divmod(round(time_s * 25), len(pictures))
        hit = next(each for each in pictures[place:] if each.reference and len(each.packets) > 40)
        first = lap * lap_packets + hit.packets[len(hit.packets) // 2]
        lost += range(first, first + _BURST_PACKETS)
    path = work_directory("benchmark") / "rarely-damaged.ts"
    path.write_bytes(streams.without_packets(stream, lost))
    return path


def multiplex() -> Path:
    """Four copies of the clean stream, filled up to 30 Mbit/s."""
    maps = [option for _ in range(_SERVICES) for option in ("-map", "0:v")]
    programmes = [o for n in range(_SERVICES) for o in ("-program", f"program_num={n + 1}:st={n}")]
    return _made("multiplex.ts", "-i", clean(), *maps, "-c", "copy", *programmes, "-muxrate", "30M")


def looped(path: Path, seconds: float = SECONDS) -> Path:
    """A recording played again and again, so that the audit has its true share.

    Each seam is a discontinuity that the stream announces.
    """
    with av.open(str(path)) as container:
        laps = round(seconds * av.time_base / (container.duration or av.time_base))
    stream = path.read_bytes()
    target = work_directory("benchmark") / f"looped-{path.name}"
    with target.open("wb") as file:
        file.write(stream)
        file.writelines([_announced(stream)] * (laps - 1))
    return target


def _announced(stream: bytes) -> bytes:
    """With an empty packet in front, for each PID, that has the discontinuity flag."""
    rows = np.frombuffer(stream, np.uint8).reshape(-1, streams.PACKET)
    pids = (rows[:, 1].astype(int) & 0x1F) << 8 | rows[:, 2]
    flags = []
    for pid, first in zip(*np.unique(pids, return_index=True), strict=True):
        counter = (rows[first, 3] - (rows[first, 3] >> 4 & 1)) & 15
        head = bytes((0x47, pid >> 8, pid & 255, 0x20 | counter, 183, 0x80))
        flags.append(head.ljust(streams.PACKET, b"\xff"))
    return b"".join(flags) + stream
