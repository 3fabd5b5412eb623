"""Drops single bursts from clean captures, and prints how far a mode's MOS is from the twins'.

python -m tools.single_bursts [MODE ...] [--bursts N] [--seed N] [--only TEXT] [--cases] [--fresh]

The twins' scores are kept in the work directory. After a change to the twins, to saliency or to
the scores of a frame, run it once with --fresh.
"""

import argparse
import hashlib
import io
import json
import shutil
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass
from random import Random
from statistics import fmean

import av

from probe.pipeline import Pipeline
from probe.quality.mos_table import load_table
from probe.quality.pooling import Pool
from probe.quality.records import FrameScore
from probe.settings import DECODE_MODES, Settings
from probe.transport.records import Service
from probe.video.picture import FrameMaps
from tools import markdown, streams
from tools.corpus import corpus_path, work_directory

CAPTURES = {
    "Canal+ 1080i H.264": ("h264_1080i_2prog_canal_cnews.ts", 210),
    "CNews 1080i H.264": ("h264_1080i_cnews_plus_scrambled.ts", 1010),
    "Kanal D 1080i H.264": ("h264_1080i_paff_kanald_iptv.ts", 256),
    "BBC 576i MPEG-2": ("mpeg2_576i_bbcnews.ts", 501),
    "Czech 540p50 HEVC": ("hevc_540p50_dvbt2_cz.ts", 1313),
}
"""The file and the video PID of each service that arrived without loss."""
BURSTS = 12
"""In each capture."""
_BURST_PACKETS = 7
"""One datagram."""
_SPARED_LAST_PICTURES = 9
"""Too little follows them to show a loss."""
_CACHE = "twins"


@dataclass(frozen=True, slots=True)
class Burst:
    capture: str
    first_packet: int
    pid: int
    stream: bytes
    """The capture without the burst."""


@dataclass(frozen=True, slots=True)
class Outcome:
    capture: str
    first_packet: int
    twins_mos: float
    mos: float

    @property
    def error(self) -> float:
        return self.mos - self.twins_mos


def frame_scores(stream: bytes, pid: int, decode: str) -> list[FrameScore]:
    """Faces are off, so that no model is needed."""
    frames: list[FrameScore] = []

    def note(service: Service, score: FrameScore, _: FrameMaps | None) -> None:
        if service.video_pid == pid:
            frames.append(score)

    pipeline = Pipeline(Settings(decode=decode, faces=False, audit_interval_s=0), note)
    pipeline.feed(stream)
    pipeline.finish()
    return frames


def twins_scores(stream: bytes, pid: int) -> list[FrameScore]:
    """The same for `on-loss`, which runs once for each stream."""
    path = work_directory(_CACHE) / f"{hashlib.sha256(stream).hexdigest()[:32]}-{pid}.json"
    if not path.exists():
        frames = frame_scores(stream, pid, "on-loss")
        unfinished = path.with_suffix(".part")
        unfinished.write_text(json.dumps([asdict(each) for each in frames], default=float))
        unfinished.replace(path)
    return [FrameScore(**each) for each in json.loads(path.read_text())]


def mos(frames: Iterable[FrameScore]) -> float:
    """Of these frames as one period."""
    pool = Pool(load_table())
    for frame in frames:
        pool.add(frame)
    if (found := pool.scores().mos) is None:
        raise ValueError("no frame was scored, so there is no MOS")
    return found


def bursts_in(name: str, stream: bytes, pid: int, count: int, seed: int) -> Iterator[Burst]:
    """Any video packet after the first entry picture can start one. More bursts add to fewer."""
    with av.open(io.BytesIO(stream), "r") as container:
        video = [each.id for each in container.streams.video].index(pid)
    pictures = streams.pictures(stream, video)
    entry = next(place for place, each in enumerate(pictures) if each.key)
    packets = [i for each in pictures[entry + 1 : -_SPARED_LAST_PICTURES] for i in each.packets]
    random = Random(f"{seed} {name}")
    for _ in range(count):
        start = random.randrange(len(packets) - _BURST_PACKETS)
        lost = packets[start : start + _BURST_PACKETS]
        yield Burst(name, lost[0], pid, streams.without_packets(stream, lost))


def bursts(count: int = BURSTS, seed: int = 1, only: str = "") -> Iterator[Burst]:
    """`count` in each capture whose name has `only` in it."""
    for name, (file, pid) in CAPTURES.items():
        if only in name:
            stream = (corpus_path() / "captures" / file).read_bytes()
            yield from bursts_in(name, stream, pid, count, seed)


def outcomes(decode: str, count: int = BURSTS, seed: int = 1, only: str = "") -> Iterator[Outcome]:
    for burst in bursts(count, seed, only):
        twins = twins_scores(burst.stream, burst.pid)
        own = frame_scores(burst.stream, burst.pid, decode)
        yield Outcome(burst.capture, burst.first_packet, mos(twins), mos(own))


def mean_error(found: Iterable[Outcome]) -> float:
    """The mean absolute error in MOS, as in `mean_error(outcomes("never"))`."""
    return fmean(abs(each.error) for each in found)


def error_table(found: Sequence[Outcome]) -> Iterator[str]:
    """By capture, and over all."""
    groups: dict[str, list[Outcome]] = defaultdict(list)
    for each in found:
        groups[each.capture].append(each)
    rows = (
        [
            name,
            str(len(group)),
            f"{mean_error(group):.3f}",
            f"{fmean(each.error for each in group):+.3f}",
            f"{max(abs(each.error) for each in group):.3f}",
        ]
        for name, group in (*groups.items(), ("All", found))
    )
    return markdown.table(["Capture", "Bursts", "Mean error", "Bias", "Largest error"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    modes = ", ".join(DECODE_MODES)
    parser.add_argument("modes", nargs="*", default=["never"], metavar="MODE", help=modes)
    parser.add_argument("--bursts", type=int, default=BURSTS, help="in each capture")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", default="", help="captures whose name has this in it")
    parser.add_argument("--cases", action="store_true", help="print each burst too")
    parser.add_argument("--fresh", action="store_true", help="forget the twins' kept scores")
    arguments = parser.parse_args()
    if not set(arguments.modes) <= set(DECODE_MODES):
        parser.error(f"a mode is one of {modes}")
    if arguments.bursts < 1 or not any(arguments.only in name for name in CAPTURES):
        parser.error(f"that leaves no burst; the captures are {', '.join(CAPTURES)}")
    if arguments.fresh:
        shutil.rmtree(work_directory(_CACHE))
    for mode in arguments.modes:
        print(f"MOS of `{mode}` against the twins'\n")
        found = []
        for each in outcomes(mode, arguments.bursts, arguments.seed, arguments.only):
            found.append(each)
            if arguments.cases:
                place = f"{each.capture:20} packet {each.first_packet:5}"
                print(f"{place} {each.twins_mos:.2f} {each.error:+.2f}", flush=True)
        print(*error_table(found), "", sep="\n")


if __name__ == "__main__":
    main()
