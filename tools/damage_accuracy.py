"""Injects each kind of loss into intact streams, and prints how true the damage map is.

python -m tools.damage_accuracy [--partial] [--seed N] [--only TEXT ...] [--cases] [--workers N]
"""

import argparse
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from random import Random
from statistics import fmean

from probe.arrays import ByteArray
from tools import markdown, streams
from tools.corpus import corpus_path, work_directory
from tools.damage_truth import Agreement, analyse, judge, plain_decode
from tools.streams import Picture, mpeg2, x264, x265

_CAPTURES = {
    "h264_1080i_2prog_canal_cnews.ts": "H.264",
    "h264_1080i_cnews_plus_scrambled.ts": "H.264",
    "h264_1080i_paff_kanald_iptv.ts": "H.264",
    "mpeg2_576i_bbcnews.ts": "MPEG-2",
    "hevc_540p50_dvbt2_cz.ts": "HEVC",
}
_CAPTURE_PACKETS = {"hevc_540p50_dvbt2_cz.ts": 6000}
_ENCODES = {
    "pyramid": ("H.264", "BQMall", x264("keyint=25:bframes=3:b-adapt=0:ref=3")),
    "mbaff-open-gop": ("H.264", "Kimono", x264("keyint=24:tff=1:open-gop=1:bframes=2")),
    "slices": ("H.264", "BasketballDrive", x264("keyint=25:slices=4")),
    "slice-per-row": ("H.264", "Yan", x264("keyint=15:open-gop=1:bframes=2:slice-max-mbs=45")),
    "cavlc": ("H.264", "FourPeople", x264("keyint=25:bframes=0:cabac=0")),
    "intra-refresh": ("H.264", "RaceHorsesC", x264("keyint=25:intra-refresh=1:bframes=0")),
    "progressive": ("MPEG-2", "ParkScene", mpeg2()),
    "interlaced": ("MPEG-2", "BasketballPass", mpeg2(flags="+ildct+ilme")),
    "8-bit": ("HEVC", "BQMall", x265("keyint=25:crf=24")),
    "10-bit": ("HEVC", "Kimono", x265("keyint=25:crf=24:open-gop=0", "yuv420p10le")),
    "temporal-layers": ("HEVC", "BasketballDrive", x265("keyint=25:crf=24:temporal-layers=3")),
    "full-range": ("HEVC", "ParkScene", x265("keyint=25:crf=24:range=full", "yuvj420p")),
}
_LONG_TERM = "MR2_TANDBERG_E.264"
UNFLAGGED = "unflagged bit errors"
FIRST_ENTRY = "burst in the first entry picture"
_ENTRY_HEADER_PACKETS = 16
"""Its parameter sets and SEI fit in so many. To lose those is only to join later."""
_EVENTS = 2
_BURST = 7
_LONG_BURSTS = [length for length in range(8, 100) if length % 16]
"""The continuity counter shows each of these."""
_FLAGGED_RUNS = range(1, 21)


@dataclass(frozen=True, slots=True)
class Case:
    codec: str
    stream: str
    kind: str
    agreement: Agreement
    mode_gap: float = 0.0
    """The difference between `on-loss` and `always`, as a share of 1 - WMBER."""


def _pick(pictures: Sequence[Picture], random: Random, count: int = _EVENTS) -> list[Picture]:
    return random.sample(pictures, min(count, len(pictures)))


def _inside(pictures: Sequence[Picture], random: Random, length: int) -> list[int]:
    indices: list[int] = []
    for picture in _pick([p for p in pictures if len(p.packets) > length + 2], random):
        start = random.randrange(1, len(picture.packets) - length)
        indices += picture.packets[start : start + length]
    return indices


def _whole(pictures: Sequence[Picture], random: Random, count: int = _EVENTS) -> list[int]:
    return [index for picture in _pick(pictures, random, count) for index in picture.packets]


def _across(pictures: Sequence[Picture], random: Random) -> list[int]:
    starts = random.sample(range(len(pictures) - 1), _EVENTS)
    return [i for at in starts for i in (*pictures[at].packets[-3:], *pictures[at + 1].packets[:4])]


def _anywhere(pictures: Sequence[Picture], random: Random, lengths: Sequence[int]) -> list[int]:
    packets = [index for picture in pictures for index in picture.packets]
    indices: list[int] = []
    for length in random.choices(lengths, k=_EVENTS):
        start = random.randrange(len(packets) - length)
        indices += packets[start : start + length]
    return indices


def _inside_first_entry(stream: bytes, random: Random) -> Sequence[int]:
    """No earlier picture can conceal this gap."""
    pictures = streams.pictures(stream, streams.largest_video(stream)[1])
    packets = next(each for each in pictures if each.key).packets
    data = packets[min(_ENTRY_HEADER_PACKETS, len(packets) // 2) : -1]
    start = random.randrange(max(len(data) - _BURST, 0) + 1)
    return data[start : start + _BURST]


def _outage(pictures: Sequence[Picture], random: Random) -> range:
    start = random.randrange(len(pictures) // 4)
    return range(pictures[start].packets[-1], pictures[start + len(pictures) // 2].packets[-1])


_DROPS: dict[str, Callable[[Sequence[Picture], Random], Sequence[int]]] = {
    "burst in a picture": lambda p, r: _inside(p, r, _BURST),
    "burst across pictures": _across,
    "long burst": lambda p, r: _anywhere(p, r, _LONG_BURSTS),
    "PES header": lambda p, r: [each.packets[0] for each in _pick(p, r)],
    "parameter sets": lambda p, r: [e.packets[0] for e in _pick([e for e in p if e.key], r, 1)],
    "lost non-reference picture": lambda p, r: _whole([e for e in p if not e.reference], r),
    "lost reference picture": lambda p, r: _whole([e for e in p if e.reference and not e.key], r),
    "lost I or IDR picture": lambda p, r: _whole([e for e in p if e.key], r, 1),
    "outage": _outage,
}
KINDS = (*_DROPS, FIRST_ENTRY, "flagged packets", "flagged run", UNFLAGGED)


def spoil(stream: bytes, pictures: Sequence[Picture], kind: str, random: Random) -> bytes:
    if kind in _DROPS:
        return streams.without_packets(stream, _DROPS[kind](pictures, random))
    if kind == FIRST_ENTRY:
        return streams.without_packets(stream, _inside_first_entry(stream, random))
    run = kind == "flagged run"
    indices = _anywhere(pictures, random, _FLAGGED_RUNS) if run else _inside(pictures, random, 1)
    return streams.with_bit_errors(stream, indices, flagged=kind != UNFLAGGED)


def intact_streams() -> Iterator[tuple[str, str, bytes]]:
    """Codec, name and bytes."""
    corpus = corpus_path()
    for name, codec in _CAPTURES.items():
        data = (corpus / "captures" / name).read_bytes()
        yield codec, name, data[: streams.PACKET * _CAPTURE_PACKETS.get(name, len(data))]
    yield "H.264", "long-term", streams.remux((corpus / "conformance" / _LONG_TERM).read_bytes())
    cache = work_directory("damage")
    for name, (codec, clip, encoding) in _ENCODES.items():
        path = cache / f"{name}.ts"
        if not path.exists():
            source = corpus / "gaze" / "videos" / f"{clip}.avi"
            path.write_bytes(streams.encode(streams.clip_frames(source, 100, (720, 576)), encoding))
        yield codec, name, path.read_bytes()


def prepare(stream: bytes) -> tuple[int, dict[int, ByteArray], list[Picture]]:
    """The PID of the largest video, its intact decode, and the pictures that may be spoilt."""
    pid, video = streams.largest_video(stream)
    intact = plain_decode(stream, pid)
    pictures = streams.pictures(stream, video)
    for unfinished in pictures[-2:]:
        intact.pop((unfinished.pts or 0) % (1 << 33), None)
    # Spare the start, which a receiver never shows, and the end, after which nothing tells.
    pictures = pictures[next(i for i, p in enumerate(pictures) if p.key) + 1 : -9]
    return pid, intact, [p for p in pictures if p.pts is None or p.pts % (1 << 33) > min(intact)]


def run_cases(seed: int, only: Sequence[str], *, partial: bool = False) -> Iterator[Case]:
    for codec, name, stream in intact_streams():
        kinds = [k for k in KINDS if all(text in f"{codec} {name} {k}" for text in only)]
        if not kinds:
            continue
        pid, intact, pictures = prepare(stream)
        for kind in kinds:
            spoilt = spoil(stream, pictures, kind, Random(f"{seed} {name} {kind}"))
            if spoilt == stream:
                continue
            seen = plain_decode(spoilt, pid)
            if partial:
                yield Case(codec, name, kind, judge(analyse(spoilt, "partial", pid), intact, seen))
                continue
            always, on_loss = (analyse(spoilt, mode, pid) for mode in ("always", "on-loss"))
            full, lazy = (1 - (each.scores.wmber or 0) for each in (always, on_loss))
            yield Case(
                codec, name, kind, judge(always, intact, seen), abs(lazy - full) / (full or 1)
            )


def _cases_of(seed: int, only: Sequence[str], *, partial: bool) -> list[Case]:
    return list(run_cases(seed, only, partial=partial))


def _figures(cases: Sequence[Case], decimals: int = 2) -> str:
    recalls = [c.agreement.recall for c in cases if c.agreement.recall is not None]
    precisions = [c.agreement.precision for c in cases if c.agreement.precision is not None]
    recall = f"{fmean(recalls):.{decimals}f} ({min(recalls):.{decimals}f})" if recalls else "-"
    return f"{recall} / {fmean(precisions):.{decimals}f}" if precisions else f"{recall} / -"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--partial", action="store_true", help="judge that mode, not the twins")
    parser.add_argument("--seed", type=int, nargs="+", default=[1])
    parser.add_argument("--only", nargs="+", default=[], help="cases whose name has all of these")
    parser.add_argument("--cases", action="store_true", help="print each case too")
    parser.add_argument("--workers", type=int, help="seeds at a time; by default one for each core")
    arguments = parser.parse_args()
    table: dict[tuple[str, str], list[Case]] = defaultdict(list)
    sum(1 for _ in intact_streams())  # encode before the workers would all do so
    with ProcessPoolExecutor(arguments.workers) as pool:
        runs = [
            pool.submit(_cases_of, seed, arguments.only, partial=arguments.partial)
            for seed in arguments.seed
        ]
        for seed, run in zip(arguments.seed, runs, strict=True):
            for case in run.result():
                table[case.kind, case.codec].append(case)
                if arguments.cases:
                    line = f"{case.stream[:24]:24} {case.kind:32} {_figures([case]):20}"
                    print(f"{seed} {line} {case.agreement.visible:7} {case.mode_gap:6.1%}")
    codecs = list(dict.fromkeys(_CAPTURES.values()))
    print("Mean recall (lowest) / mean precision\n")
    rows = ([kind, *(_figures(table[kind, codec]) for codec in codecs)] for kind in KINDS)
    print(*markdown.table(["Loss", *codecs], rows), sep="\n")
    shown = [case for cases in table.values() for case in cases if case.kind != UNFLAGGED]
    if shown:
        print(f"\nAll {len(shown)} cases but unflagged bit errors: {_figures(shown, decimals=3)}")
        recalls = [c.agreement.recall for c in shown if c.agreement.recall is not None]
        print(f"Recall under 0.90: {sum(r < 0.9 for r in recalls)}")
    if shown and not arguments.partial:
        print(f"Largest gap between on-loss and always: {max(c.mode_gap for c in shown):.1%}")


if __name__ == "__main__":
    main()
