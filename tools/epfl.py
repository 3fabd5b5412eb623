"""Re-create the EPFL-PoliMI clips as transport streams: human scores, re-created stimuli.

The scores are by De Simone, Naccari, Tagliasacchi, Dufaux, Tubaro and Ebrahimi (QoMEX 2009, ICASSP
2010), for research use only. The rated bitstreams are not available, so each source is encoded
once, with one slice per macroblock row, and slices are dropped by the database's loss patterns.
"""

import csv
import itertools
import os
import re
import subprocess
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import av

from probe.video.picture import MACROBLOCK
from tools.corpus import corpus_path, work_directory

CACHE = work_directory("epfl-1")
SCALE = (0.0, 5.0)
LARGE_CONTENTS = ("harbour", "ice", "soccer")
"""These are 4CIF, and the other six CIF."""

_FRAME_RATE = 30
_PATTERN_LENGTH = 9999
_X264 = "qp=28:keyint=15:min-keyint=15:scenecut=0:open-gop=1:bframes=2:b-adapt=0:b-pyramid=0:ref=5"
_NAL_START = re.compile(b"(?=\x00\x00\x01)")
_SLICE_TYPES = (1, 5)


@dataclass(frozen=True, slots=True)
class RatedClip:
    """One re-created stimulus and the opinion of its original."""

    content: str
    loss_percent: float
    mos: float
    """On the database's own scale, `SCALE`."""
    path: Path
    reference: Path
    """The intact encode, with the same timestamps."""


def recreate(cache: Path = CACHE) -> list[RatedClip]:
    """The 90 clips that have a source and a loss pattern. Files already in `cache` are kept."""
    root = corpus_path() / "epfl"
    cache.mkdir(parents=True, exist_ok=True)
    with (root / "mos.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    clips = []
    for row in rows:
        content, rate, offset = row["sequence"], row["plr_percent"], int(row["pattern_offset"])
        source, pattern = root / f"sources/{content}.mp4", root / f"patterns/plr_{rate}.txt"
        if not (source.exists() and pattern.exists()):
            continue
        reference, path = cache / f"{content}.ts", cache / f"{content}_{rate}_{offset}.ts"
        if not reference.exists():
            _encode(source, int(row["frames"]), reference)
        if not path.exists():
            drop_slices(reference, _losses(pattern, offset), path)
        clips.append(RatedClip(content, float(rate), float(row["mos_0_5"]), path, reference))
    return clips


def drop_slices(intact: Path, losses: Iterator[bool], target: Path) -> None:
    """Copy a stream without the slices at which `losses` is true, sparing the first picture."""
    partial = _partial(target)
    with av.open(intact) as source, av.open(partial, "w", format="mpegts") as sink:
        stream = sink.add_stream_from_template(source.streams.video[0])
        for index, packet in enumerate(p for p in source.demux(video=0) if p.size):
            units = _NAL_START.split(bytes(packet))
            kept = [u for u in units if not (_is_slice(u) and next(losses) and index > 0)]
            copy = av.Packet(b"".join(kept))
            copy.pts, copy.dts, copy.time_base = packet.pts, packet.dts, packet.time_base
            copy.stream = stream
            sink.mux(copy)
    partial.replace(target)


def _is_slice(unit: bytes) -> bool:
    return len(unit) > 3 and unit[3] & 0x1F in _SLICE_TYPES


def _losses(pattern: Path, offset: int) -> Iterator[bool]:
    marks = [mark == "1" for mark in pattern.read_text()[:_PATTERN_LENGTH]]
    return itertools.islice(itertools.cycle(marks), offset, None)


def _encode(source: Path, frames: int, target: Path) -> None:
    with av.open(source) as container:
        video = container.streams.video[0]
        step = round((video.average_rate or _FRAME_RATE) / _FRAME_RATE)
        columns = video.width // MACROBLOCK
    partial = _partial(target)
    command = ["ffmpeg", "-v", "error", "-nostdin", "-y", "-i", str(source), "-an"]
    command += ["-vf", f"framestep={step},setpts=N/{_FRAME_RATE}/TB", "-r", str(_FRAME_RATE)]
    command += ["-frames:v", str(frames), "-c:v", "libx264", "-threads", "1"]
    command += ["-x264-params", f"{_X264}:slice-max-mbs={columns}", "-f", "mpegts", str(partial)]
    subprocess.run(command, check=True)
    partial.replace(target)


def _partial(target: Path) -> Path:
    return target.with_suffix(f".{os.getpid()}.part")


if __name__ == "__main__":
    print(f"{len(recreate())} clips in {CACHE}")
