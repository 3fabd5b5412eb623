"""Judges the probe on generated streams, and prints each one on which it is wrong."""

import argparse
import sys
from collections import Counter
from pathlib import Path

from probe.settings import DECODE_MODES
from tools.oddities.description import describe
from tools.oddities.draw import draw_recipe
from tools.oddities.judge import failures
from tools.oddities.stream import Stream, build, recording_can_tell


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m tools.oddities", description=__doc__)
    seeds = parser.add_mutually_exclusive_group(required=True)
    seeds.add_argument(
        "--seeds", type=int, nargs=2, metavar=("FIRST", "END"), help="END is not included"
    )
    seeds.add_argument("--seed", type=int, help="one seed, whose recipe is always printed")
    parser.add_argument("--write", type=Path, metavar="FILE", help="save that seed's stream")
    parser.add_argument("--decode", choices=DECODE_MODES, default="on-loss")
    args = parser.parse_args(argv)
    if args.write and args.seeds:
        parser.error("--write needs --seed")

    built, failed = Counter[str](), Counter[str]()
    for seed in range(*args.seeds) if args.seeds else [args.seed]:
        stream = build(draw_recipe(seed))
        if args.write:
            args.write.write_bytes(stream.recording)
        wrong = _failures_or_crash(stream, args.decode)
        if wrong or not args.seeds:
            _print_stream(stream, wrong)
        kind = "faulty" if stream.recipe.faults else "intact"
        built[kind] += 1
        failed[kind] += bool(wrong)
    for kind, count in sorted(built.items()):
        print(f"{kind} streams: wrong on {failed[kind]} of {count}")
    return int(failed.total() > 0)


def _failures_or_crash(stream: Stream, decode: str) -> list[str]:
    try:
        return failures(stream, decode)
    except Exception as error:
        return [f"crash: {error!r}"]


def _print_stream(stream: Stream, wrong: list[str]) -> None:
    recipe = stream.recipe
    ways = "" if recording_can_tell(recipe) else "; judged live only"
    print(f"seed {recipe.seed}: {stream.frames} frames, {stream.lost_frames} lost{ways}")
    for line in (*describe(recipe), *(f"WRONG {each}" for each in wrong)):
        print(f"    {line}", flush=True)


if __name__ == "__main__":
    sys.exit(main())
