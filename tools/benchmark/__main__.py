"""Print the tables of docs/performance.md. Run it on an idle machine."""

import argparse
import compileall
from collections.abc import Callable, Iterator
from pathlib import Path

import probe
from probe.settings import Settings
from tools.benchmark import material, receiver
from tools.benchmark.processes import Cost, analysis_cost, decoding_cpu_s
from tools.benchmark.stages import STAGES, stage_ms_per_frame
from tools.corpus import corpus_path
from tools.daemon.live_cost import live_cost
from tools.face_model import face_model
from tools.markdown import table

_HEADER = ("Case", "CPU s", "Decode s", "Ratio", "Peak MB")
_LONG_LAPS = 10


def _row(name: str, cost: Cost, decoding_s: float) -> list[str]:
    figures = f"{cost.cpu_s:.2f} {decoding_s:.1f} {cost.cpu_s / decoding_s:.3f}".split()
    return [name, *figures, f"{cost.peak_bytes / 1e6:.0f}"]


def _analyse(path: Path, mode: str, runs: int, *options: str) -> Cost:
    cost = analysis_cost(
        path, ["--decode", mode, "--face-model", str(face_model()), *options], runs
    )
    if mode != "never" and cost.service["saliency"] != "default+faces":
        raise SystemExit("the benchmark needs faces; install the 'faces' extra")
    return cost


def _headline(runs: int) -> Iterator[list[str]]:
    clean, damaged = material.clean(), material.damaged()
    clean_s, damaged_s = decoding_cpu_s(clean, runs), decoding_cpu_s(damaged, runs)
    yield _row("Clean, `on-loss`, from a file", _analyse(clean, "on-loss", runs), clean_s)
    live = live_cost(clean).meter
    yield _row("Clean, `on-loss`, live over UDP", Cost(live.cpu_s, live.peak_bytes, ""), clean_s)
    for mode in ("on-loss", "never"):
        yield _row(f"Three bursts a second, `{mode}`", _analyse(damaged, mode, runs), damaged_s)
    long = _analyse(material.looped(clean, _LONG_LAPS * material.SECONDS), "on-loss", runs)
    yield _row("Clean, ten times as long", long, _LONG_LAPS * clean_s)


def _others(runs: int) -> Iterator[list[str]]:
    path, service = material.multiplex(), material.MULTIPLEX_SERVICE
    cost = _analyse(path, "on-loss", runs, "--service", str(service))
    yield _row("One service of 30 Mbit/s, clean", cost, decoding_cpu_s(path, runs, service))
    for name, capture in material.CAPTURES.items():
        path = corpus_path() / "captures" / capture
        path = material.looped(path) if name.endswith("clean") else path
        yield _row(name, _analyse(path, "on-loss", runs), decoding_cpu_s(path, runs))


def _stages(_: int) -> Iterator[list[str]]:
    paths = {"1080p, clean": material.clean(), "1080p, three bursts a second": material.damaged()}
    paths |= {name: corpus_path() / "captures" / file for name, file in material.CAPTURES.items()}
    for name, path in paths.items():
        looped = material.looped(path) if name.endswith("clean") else path
        spent = stage_ms_per_frame(looped, Settings(face_model=face_model()))
        yield [name, *(f"{spent[stage]:.3f}" for stage in STAGES)]


_TABLES: dict[str, tuple[tuple[str, ...], Callable[[int], Iterator[list[str]]]]] = {
    "targets": (receiver.TARGETS_HEADER, receiver.targets),
    "budgets": (receiver.RUNS_HEADER, receiver.budget_runs),
    "headline": (_HEADER, _headline),
    "others": (_HEADER, _others),
    "stages": (("ms per frame", *STAGES), _stages),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=_TABLES, nargs="+", default=list(_TABLES))
    parser.add_argument("--runs", type=int, default=2, help="the least of this many counts")
    arguments = parser.parse_args()
    # As an install has them. Otherwise each start of the worker would compile its modules.
    compileall.compile_dir(Path(probe.__file__).parent, quiet=1)
    for header, rows in map(_TABLES.__getitem__, arguments.only):
        for line in table(header, rows(arguments.runs)):
            print(line, flush=True)
        print()


if __name__ == "__main__":
    main()
