"""Fits the constants of `--decode never` to the twins, and judges them with each capture left out.

python -m tools.fit_estimate [--bursts N] [--seed N]

It tries each point of a grid on single bursts in the clean captures and, for variety, in encodes of
the corpus's clips. Copy the constants that it prints to `probe/video/damage/estimate.py`.
It takes about ten minutes.
"""

import argparse
import io
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from unittest.mock import patch

import av

from probe.quality.records import FrameScore
from probe.video.damage import estimate
from probe.video.damage.estimate import Constants
from tools import streams
from tools.damage_accuracy import intact_streams
from tools.single_bursts import (
    CAPTURES,
    Burst,
    Outcome,
    bursts,
    bursts_in,
    error_table,
    frame_scores,
    mos,
    twins_scores,
)

_MASKINGS = (0.1, 0.14, 0.18, 0.22, 0.26, 0.3)
_FADINGS = (0.0, 0.04, 0.08, 0.12, 0.16)
_CARRIES = (1.5, 2.0, 2.5)
_BURSTS_IN_CAPTURE_PER_ENCODE = 4
"""So that the captures outweigh the encodes, which are more."""

Trials = Mapping[Constants, Sequence[Outcome]]


def _encoded_bursts(count: int, seed: int) -> Iterator[Burst]:
    for _, name, stream in intact_streams():
        if not name.endswith(".ts"):
            yield from bursts_in(name, stream, streams.largest_video(stream)[0], count, seed)


def _pixels(burst: Burst) -> int:
    with av.open(io.BytesIO(burst.stream), "r") as container:
        video = next(each for each in container.streams.video if each.id == burst.pid)
        return video.width * video.height


def _dimmed(frame: FrameScore, visibility: float) -> FrameScore:
    """Masking only scales a score, so it needs no run of its own."""
    is_shown = frame.wmber > 0
    return replace(frame, visible_share=frame.visible_share * visibility) if is_shown else frame


def _try_grid(burst: Burst) -> Iterator[tuple[Constants, Outcome]]:
    twins_mos, pixels = mos(twins_scores(burst.stream, burst.pid)), _pixels(burst)
    for fading, carry in itertools.product(_FADINGS, _CARRIES):
        with patch.object(estimate, "FITTED", Constants(0, fading, carry)):
            frames = frame_scores(burst.stream, burst.pid, "never")
        for masking in _MASKINGS:
            visibility = estimate.visibility(pixels, masking)
            own = mos(_dimmed(f, visibility) if f.damaged_share else f for f in frames)
            outcome = Outcome(burst.capture, burst.first_packet, twins_mos, own)
            yield Constants(masking, fading, carry), outcome


def best(trials: Trials, left_out: str | None = None) -> Constants:
    """The constants with the least absolute error."""
    return min(trials, key=lambda c: sum(abs(o.error) for o in trials[c] if o.capture != left_out))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bursts", type=int, default=100, help="in each capture")
    parser.add_argument("--seed", type=int, default=2, help="`single_bursts` judges on 1")
    arguments = parser.parse_args()
    count, seed = arguments.bursts, arguments.seed
    if count < 1:
        parser.error("--bursts must be at least 1")
    encoded = _encoded_bursts(count // _BURSTS_IN_CAPTURE_PER_ENCODE, seed)
    trials: dict[Constants, list[Outcome]] = {}
    for burst in itertools.chain(bursts(count, seed), encoded):
        for constants, outcome in _try_grid(burst):
            trials.setdefault(constants, []).append(outcome)
    held_out = []
    for name in CAPTURES:
        constants = best(trials, left_out=name)
        print(f"Without {name}: {constants}")
        held_out += [each for each in trials[constants] if each.capture == name]
    print("\nEach capture, by the constants fitted without it\n", *error_table(held_out), sep="\n")
    print(f"\nFITTED = {best(trials)}")


if __name__ == "__main__":
    main()
