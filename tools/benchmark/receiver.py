"""What measuring costs on a receiver's budget. The live runs take real time, several at once."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from statistics import fmean
from tempfile import NamedTemporaryFile
from typing import NamedTuple

from tools import single_bursts
from tools.benchmark import material
from tools.benchmark.processes import analysis_cost, decoding_cpu_s
from tools.corpus import corpus_path
from tools.daemon.live_cost import LiveCost, live_cost
from tools.face_model import face_model

TARGETS_HEADER = ("Case", "Measured", "Must reach", "Aim")
RUNS_HEADER = (
    *("Loss", "Budget, in decodes", "of a core", "Busiest 10 s", "Measured share"),
    *("Largest MOS error", "Input lost"),
)
_BURSTS_S, _RARE_S = (5, 35.3, 65.6, 95.9), 160
_RARE_RATIOS = (0.15, 0.125, 0.1, 0.075, 0.05)
_CONSTANT_RATIOS, _CONSTANT_S = (0.5, 0.15), 120
_MEMORY_S, _MB = 30, ("55, 150", "40, 110")
_LEAST_BUDGET = 0.01
_NEAR_MOS = 0.15


class _Run(NamedTuple):
    ratio: float
    budget: float
    cost: LiveCost
    free: LiveCost
    """The same stream with no budget."""

    @property
    def measured_share(self) -> float:
        return fmean(r["measured_share"] for r in self.cost.reports if r["damaged_frames"])

    @property
    def mos_error(self) -> float:
        """The last reports are cut short by the stop."""
        pairs = zip(self.cost.reports[:-1], self.free.reports[:-1], strict=False)
        return max(abs(float(own["mos"] - free["mos"])) for own, free in pairs)


def _live(path: Path, seconds: float, *options: str, faces: bool = True) -> LiveCost:
    with NamedTemporaryFile("w", suffix=".toml") as config:
        config.write(f"[analysis]\nface_model = '{face_model()}'\nfaces = {str(faces).lower()}\n")
        config.flush()
        return live_cost(path, ["--config", config.name, *options], seconds)


def _under_budgets(path: Path, seconds: float, ratios: Sequence[float]) -> list[_Run]:
    decode_share = decoding_cpu_s(material.clean()) / material.SECONDS
    budgets = sorted({max(ratio * decode_share, _LEAST_BUDGET) for ratio in ratios}, reverse=True)
    options = [[], *(["--cpu-budget", f"{budget:.4f}"] for budget in budgets)]
    with ThreadPoolExecutor(len(options)) as pool:
        free, *costs = pool.map(lambda each: _live(path, seconds, *each), options)
    return [_Run(b / decode_share, b, cost, free) for b, cost in zip(budgets, costs, strict=True)]


@cache
def _rare_loss() -> list[_Run]:
    return _under_budgets(material.rarely_damaged(_BURSTS_S, 180), _RARE_S, _RARE_RATIOS)


def budget_runs(_: int) -> Iterator[list[str]]:
    constant = material.looped(material.damaged(), _CONSTANT_S)
    for loss, runs in (
        ("A burst every 30 s", _rare_loss()),
        ("Three bursts a second", _under_budgets(constant, _CONSTANT_S, _CONSTANT_RATIOS)),
    ):
        for run in runs:
            figures = (run.budget, run.cost.meter.busiest_share)
            yield [
                *(loss, f"{run.ratio:.3f}", *(f"{each:.4f}" for each in figures)),
                *(f"{run.measured_share:.2f}", f"{run.mos_error:.2f}"),
                "yes" if run.cost.lost_input else "no",
            ]


def targets(runs: int) -> Iterator[list[str]]:
    enough = [r.ratio for r in _rare_loss() if r.measured_share == 1 and r.mos_error <= _NEAR_MOS]
    name = "The budget on which one burst every 30 s in 1080p is measured, within 0.15 MOS"
    yield [name, f"{min(enough):.3f}" if enough else "none tried", "0.15", "0.05"]
    arte = corpus_path() / "captures" / material.CAPTURES["1080i H.264, off air, damaged"]
    for name, path, mode, limits in (
        ("`partial` on the Arte capture", arte, "partial", ("1.1", "0.5")),
        ("Clean 1080p, from a file", material.clean(), "on-loss", ("0.04", "0.01")),
    ):
        cost = analysis_cost(path, ["--decode", mode, "--face-model", str(face_model())], runs)
        yield [name, f"{cost.cpu_s / decoding_cpu_s(path, runs):.3f}", *limits]
    for name, mode, limits in (
        ("Mean MOS error against the twins, single bursts: `partial`", "partial", ("0.12", "0.05")),
        ("The same: `never`", "never", ("0.18", "0.10")),
    ):
        yield [name, f"{single_bursts.mean_error(single_bursts.outcomes(mode)):.3f}", *limits]
    budget = ("--cpu-budget", "0.3")
    for name, options, faces, limits in (
        ("The daemon's MB (Pss, with its worker), at rest and at its peak", budget, True, _MB),
        ("The same without faces", budget, False, _MB),
        ("The same with faces and no budget, so with no limit on memory", (), True, ("", "")),
    ):
        meter = _live(material.damaged(), _MEMORY_S, *options, faces=faces).meter
        yield [name, f"{meter.resting_bytes / 1e6:.0f}, {meter.peak_bytes / 1e6:.0f}", *limits]
