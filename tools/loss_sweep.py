"""Raise the loss step by step, and print the measured MOS beside the estimate of `--decode never`.

Run `python -m tools.loss_sweep`. Each step loses what the one before did, and more. The twins'
scores are kept, as in `tools.single_bursts`.
"""

import argparse
import itertools
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from random import Random
from statistics import fmean, median

from scipy import stats

from tools import streams
from tools.damage_accuracy import intact_streams
from tools.markdown import table
from tools.single_bursts import frame_scores, mos, twins_scores

_STEPS = (1, 3, 8, 20)
"""Losses in every hundred pictures."""
_BURST = 7


@dataclass(frozen=True, slots=True)
class Sweep:
    name: str
    measured: list[float]
    estimated: list[float]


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
    return Sweep(
        f"{name}, {kind}",
        measured=[mos(twins_scores(each, pid)) for each in spoilt],
        estimated=[mos(frame_scores(each, pid, "never")) for each in spoilt],
    )


def _falls(values: Sequence[float]) -> bool:
    return all(before > after for before, after in itertools.pairwise(values))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, help="at a time; by default one for each core")
    with ProcessPoolExecutor(parser.parse_args().workers) as pool:
        jobs = [
            pool.submit(_sweep, f"{codec} {name}", stream, kind)
            for codec, name, stream in intact_streams()
            for kind in ("bursts", "pictures")
        ]
        sweeps = [job.result() for job in jobs]
    rows = [
        [s.name, *(f"{a:.2f} ({b:.2f})" for a, b in zip(s.measured, s.estimated, strict=True))]
        for s in sweeps
    ]
    print(*table(["Measured (estimated) MOS", *(f"{step} %" for step in _STEPS)], rows), sep="\n")
    falling = sum(_falls(s.measured) for s in sweeps)
    estimate_falling = sum(_falls(s.estimated) for s in sweeps)
    measured = [each for s in sweeps for each in s.measured]
    estimated = [each for s in sweeps for each in s.estimated]
    errors = [b - a for a, b in zip(measured, estimated, strict=True)]
    spearman = stats.spearmanr(measured, estimated).statistic
    print(f"\nMOS falls at every step in {falling} of {len(sweeps)} sweeps.")
    print(f"The estimate does in {estimate_falling}.")
    print(
        f"The estimate, over {len(errors)} streams: Spearman {spearman:.3f}, "
        f"median error {median(errors):+.2f}, "
        f"median absolute error {median(map(abs, errors)):.2f}, "
        f"mean absolute error {fmean(map(abs, errors)):.3f}"
    )


if __name__ == "__main__":
    main()
