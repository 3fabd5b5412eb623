"""The CPU time and memory of whole commands, net of their start-up."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

_START_UP_BYTES = 188 * 20
# A child's peak memory starts at its parent's, so a small process stands between.
_METER = """
import os, subprocess, sys
child = subprocess.Popen(sys.argv[1:], stderr=subprocess.DEVNULL)
_, status, usage = os.wait4(child.pid, 0)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss, file=sys.stderr)
sys.exit(status != 0)
"""


@dataclass(frozen=True, slots=True)
class Cost:
    cpu_s: float
    peak_bytes: int
    output: str

    @property
    def service(self) -> dict[str, Any]:
        """The first that `analyze` scored."""
        return dict(next(each for each in json.loads(self.output)["services"] if each["frames"]))


def _least(command: Sequence[str | Path], runs: int) -> Cost:
    costs = []
    for _ in range(runs):
        done = subprocess.run(
            [sys.executable, "-S", "-c", _METER, *command], capture_output=True, text=True
        )
        if done.returncode:
            raise SystemExit(f"this failed: {' '.join(map(str, command))}")
        cpu_s, peak_kib = done.stderr.split()
        costs.append(Cost(float(cpu_s), 1024 * int(peak_kib), done.stdout))
    return min(costs, key=lambda cost: cost.cpu_s)


def decoding_cpu_s(path: Path, runs: int = 1, service: int | None = None) -> float:
    """What `ffmpeg -threads 1` spends on the video alone."""
    command: list[str | Path] = ["ffmpeg", "-v", "quiet", "-nostdin", "-threads", "1", "-i", path]
    command += ["-max_error_rate", "1", "-an", *(("-map", f"0:p:{service}:v") if service else ())]
    sink = ("-f", "null", "-")
    start_up_s = _least([*command, "-frames:v", "1", *sink], runs).cpu_s
    return _least([*command, *sink], runs).cpu_s - start_up_s


def analysis_cost(path: Path, options: Sequence[str], runs: int = 1) -> Cost:
    """Start-up is the same command on twenty packets."""
    command = [sys.executable, "-m", "probe", "analyze", "--json", *options]
    with tempfile.NamedTemporaryFile() as head, path.open("rb") as stream:
        head.write(stream.read(_START_UP_BYTES))
        head.flush()
        start_up = _least([*command, head.name], max(runs, 3))
    whole = _least([*command, path], runs)
    return Cost(whole.cpu_s - start_up.cpu_s, whole.peak_bytes, whole.output)
