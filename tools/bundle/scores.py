"""Whether an emulated receiver scores a capture as this machine does."""

import json
import shutil
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from probe.saliency.model import MODEL_NAME
from tools.bundle.architectures import PYTHON
from tools.bundle.box import expect, wait_for
from tools.bundle.receiver import CONFIG, INIT_SCRIPT, PREFIX, Receiver
from tools.bundle.wheels import ROOT, install_wheels

# FFmpeg decodes the remains of a cut slice a little differently on each architecture.
_TOLERANCES = {"damaged_share": 0.005, "wmber": 0.002, "wmber_normalised": 0.005, "mos": 0.01}
_EXACT = ("state", "frames", "damaged_frames", "lost_frames", "method", "saliency")
_PROBE = (sys.executable, "-m", "probe")
_DAY_S = 86400


def compare_daemon(receiver: Receiver, capture: Path) -> None:
    """From its init script, with one report for the whole capture.

    The report waits as long as it may, as the emulated worker is slow.
    """
    box = receiver.box
    inside = box.take(capture)
    patient = {"measuring.wait_s": 600, "measuring.queue_mb": 64, "analysis.audit_interval_s": 0}
    receiver.configure(input=inside, interval=_DAY_S, **patient, **{"analysis.faces": False})
    box.run(f"{INIT_SCRIPT} start")
    wait_for("the capture's end", lambda: "ended with status 0" in receiver.log(), 900)
    output = subprocess.check_output(
        [*_PROBE, "run", "--config", box.path(CONFIG), "--input", capture], text=True
    )
    here, there = _reports(output), _reports(receiver.log())
    expect(here and len(here) == len(there), f"{len(there)} reports there, and {len(here)} here")
    for ours, theirs in zip(here, there, strict=True):
        _compare(ours, theirs, "packets", "continuity_errors", "effort", *_EXACT, *_TOLERANCES)


def compare_analysis(receiver: Receiver, capture: Path) -> None:
    """With decoding, and with faces if the bundle has them."""
    box = receiver.box
    model = box.path(f"{PREFIX}/current/share/wmber-probe/{MODEL_NAME}")
    faces = ["--face-model", str(model)] if model.exists() else ["--no-faces"]
    here = json.loads(subprocess.check_output([*_PROBE, "analyze", capture, "--json", *faces]))
    result = box.attempt(f"{PREFIX}/bin/wmber-probe analyze '{box.take(capture)}' --json")
    expect(result.returncode == 0, f"analyze failed: {result.stderr}")
    expect(not model.exists() or "faces are off" not in result.stderr, result.stderr)
    there = json.loads(result.stdout)
    expect(here["transport"] == there["transport"], f"the counts differ: {there['transport']}")
    expect(len(here["services"]) == len(there["services"]), "the services differ")
    for ours, theirs in zip(here["services"], there["services"], strict=True):
        _compare(ours, theirs, *_EXACT, *_TOLERANCES)


def run_kernel_tests(receiver: Receiver, work: Path) -> None:
    """The C loops against their NumPy form. The test tools get the modules that were pruned."""
    architecture, runner = receiver.architecture, receiver.box.path("/tmp/runner")
    cache = work.resolve() / architecture.name / "wheels"
    install_wheels(architecture, ["pytest", "hypothesis"], runner, cache)
    shutil.copy(ROOT / "tests/test_kernels.py", runner)
    for package in (f"lib{PYTHON}-minimal", f"lib{PYTHON}-stdlib"):
        library = receiver.debian[package].root / "usr/lib" / PYTHON
        shutil.copytree(library, runner / "library", symlinks=True, dirs_exist_ok=True)
    script = "import sys; sys.path += ['.', 'library']; import pytest; sys.exit(pytest.main())"
    python = f"{PREFIX}/current/bin/python3"
    command = f'cd /tmp/runner; {python} -c "{script}" -q test_kernels.py'
    output = receiver.box.run(command)
    print(f"  {output.splitlines()[-1]}")


def _reports(lines: str) -> list[dict[str, Any]]:
    return [json.loads(line) for line in lines.splitlines() if line.startswith("{")]


def _compare(here: Mapping[str, Any], there: Mapping[str, Any], *names: str) -> None:
    different = []
    for name in names:
        close = here[name] == there[name]
        if name in _TOLERANCES and None not in (here[name], there[name]):
            close = abs(here[name] - there[name]) <= _TOLERANCES[name]
        print(f"  {name:<19}{here[name]!s:<22}{there[name]!s}")
        different += [] if close else [name]
    expect(not different, f"this machine and the receiver differ in {', '.join(different)}")
