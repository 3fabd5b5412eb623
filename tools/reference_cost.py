"""Measure the time and memory of VQM and MOVIE against their targets: the table of docs/compare.md.

Run `python -m tools.reference_cost`. It takes a few minutes, and fails if a target is missed.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from tools.corpus import corpus_path, work_directory
from tools.markdown import table

_SHORT_S, _TIMES_LONGER = 10, 10
_SAME_MEMORY = 1.05
"""A peak depends a little on the pictures that are scored, and on the allocator."""


@dataclass(frozen=True, slots=True)
class Usage:
    """Of a whole command, with its start-up."""

    cpu_s: float
    peak_mb: float


def main() -> int:
    rows = list(_figures())
    cells = (
        [label, f"{value:.2f}".removesuffix(".00"), f"{most:g}" if most else ""]
        for label, value, most in rows
    )
    print(*table(("Figure", "Measured", "At most"), cells), sep="\n")
    return int(any(most and value > most for _, value, most in rows))


def _figures() -> Iterator[tuple[str, float, float | None]]:
    short, long = _clips(1), _clips(_TIMES_LONGER)
    ssim, vqm, movie = (_usage(short, metric) for metric in ("ssim", "vqm", "movie"))
    yield "`vqm` on 10 s of 576 lines: CPU seconds", vqm.cpu_s, None
    yield "The same, over that of `ssim`", vqm.cpu_s / ssim.cpu_s, 5
    yield "Its peak memory, MB", round(vqm.peak_mb), None
    yield "The same on 100 s, as a ratio", _usage(long, "vqm").peak_mb / vqm.peak_mb, _SAME_MEMORY
    yield "`movie` on 10 s of 576 lines: CPU seconds", movie.cpu_s, None
    yield "Its peak memory, MB", round(movie.peak_mb), 2000
    # Every frame still passes through the window; scoring all that are due would take 15 minutes.
    sampled = _usage(long, "movie", "--every", "400")
    yield (
        "The same on 100 s at `--every 400`, as a ratio",
        sampled.peak_mb / movie.peak_mb,
        _SAME_MEMORY,
    )
    pair = [corpus_path() / f"vqm/{name}.avi" for name in ("original", "processed")]
    yield "`movie` on NTIA's pair: CPU seconds", _usage(pair, "movie").cpu_s, 5


def _usage(clips: list[Path], metric: str, *options: str) -> Usage:
    """A child's peak memory starts at its parent's, so this module imports nothing large."""
    command = [sys.executable, "-m", "probe", "compare", *map(str, clips), "--metric", metric]
    child = subprocess.Popen([*command, *options], stdout=subprocess.DEVNULL)
    _, child.returncode, usage = os.wait4(child.pid, 0)
    if child.returncode:
        raise SystemExit(f"this failed: {' '.join(command)}")
    return Usage(usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6)


def _clips(repeats: int) -> list[Path]:
    """A fine and a coarse encode of a football match, which has motion and detail all over."""
    folder, paths = work_directory("reference-cost"), []
    for quantiser in (22, 38):
        once, path = folder / f"{quantiser}.mkv", folder / f"{quantiser}-{repeats}.ts"
        _make(
            once,
            *("-i", str(corpus_path() / "epfl/sources/soccer.mp4"), "-t", str(_SHORT_S), "-an"),
            *("-vf", "fps=25,scale=720:576", "-c:v", "libx264", "-preset", "veryfast"),
            *("-qp", str(quantiser), "-threads", "1"),
        )
        _make(path, "-stream_loop", str(repeats - 1), "-i", str(once), "-c", "copy")
        paths.append(path)
    return paths


def _make(target: Path, *arguments: str) -> None:
    if not target.exists():
        partial = target.with_stem("partial")
        subprocess.run(["ffmpeg", "-v", "error", "-nostdin", "-y", *arguments, partial], check=True)
        partial.replace(target)


if __name__ == "__main__":
    sys.exit(main())
