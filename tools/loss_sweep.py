"""Raise the loss step by step, and print the measured MOS beside the estimate of `--decode never`.

Run `python -m tools.loss_sweep`. Each step loses what the one before did, and more.
"""

import itertools
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from random import Random
from statistics import median

from scipy import stats

from probe.quality.records import Scores
from tools import streams
from tools.damage_accuracy import intact_streams
from tools.damage_truth import analyse
from tools.markdown import table

_STEPS = (1, 3, 8, 20)
"""Losses in every hundred pictures."""
_BURST = 7


@dataclass(frozen=True, slots=True)
class Sweep:
    name: str
    measured: list[Scores]
    estimated: list[Scores]


def _losses(pictures: Sequence[streams.Picture], kind: str) -> Iterator[Sequence[int]]:
    random = Random(1)
    spoilable = pictures[next(i for i, p in enumerate(pictures) if p.key) + 1 : -9]
    if kind == "pictures":
        yield from (each.packets for each in random.sample(spoilable, len(spoilable)))
        return
    packets = [index for picture in spoilable for index in picture.packets]
    while True:
        start = random.randrange(len(packets))
        yield packets[start : start + _BURST]


def _sweep(name: str, stream: bytes, kind: str) -> Sweep:
    pid, video = streams.largest_video(stream)
    pictures = streams.pictures(stream, video)
    counts = [max(round(s * len(pictures) / 100), place) for place, s in enumerate(_STEPS, 1)]
    losses = list(itertools.islice(_losses(pictures, kind), counts[-1]))
    spoilt = [streams.without_packets(stream, itertools.chain(*losses[:n])) for n in counts]
    measured, estimated = (
        [analyse(each, mode, pid).scores for each in spoilt] for mode in ("on-loss", "never")
    )
    return Sweep(f"{name}, {kind}", measured, estimated)


def _mos(scores: Sequence[Scores]) -> list[float]:
    return [each.mos or 0 for each in scores]


def main() -> None:
    with ProcessPoolExecutor() as pool:
        jobs = [
            pool.submit(_sweep, f"{codec} {name}", stream, kind)
            for codec, name, stream in intact_streams()
            for kind in ("bursts", "pictures")
        ]
        sweeps = [job.result() for job in jobs]
    rows = [
        [
            s.name,
            *(
                f"{a:.2f} ({b:.2f})"
                for a, b in zip(*map(_mos, (s.measured, s.estimated)), strict=True)
            ),
        ]
        for s in sweeps
    ]
    print(*table(["Measured (estimated) MOS", *(f"{step} %" for step in _STEPS)], rows), sep="\n")
    falling = sum(all(a > b for a, b in itertools.pairwise(_mos(s.measured))) for s in sweeps)
    measured = [each for s in sweeps for each in s.measured]
    estimated = [each for s in sweeps for each in s.estimated]
    errors = [b - a for a, b in zip(_mos(measured), _mos(estimated), strict=True)]
    spearman = stats.spearmanr(_mos(measured), _mos(estimated)).statistic
    print(f"\nMOS falls at every step in {falling} of {len(sweeps)} sweeps.")
    print(f"The estimate, over {len(errors)} streams: Spearman {spearman:.3f}, ", end="")
    print(
        f"median error {median(errors):+.2f}, median absolute error {median(map(abs, errors)):.2f}"
    )


if __name__ == "__main__":
    main()
