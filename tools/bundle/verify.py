"""Install a bundle under qemu-user with no network, and compare its scores with this machine's."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from probe.saliency.model import MODEL_NAME
from tools.bundle.build import ROOT, WORK
from tools.bundle.sysroot import PYTHON, make_sysroot, pip_for_arm, require
from tools.corpus import corpus_path

# FFmpeg decodes the remains of a cut slice a little differently on each architecture.
_TOLERANCES = {"damaged_share": 0.005, "wmber": 0.002, "wmber_normalised": 0.005, "mos": 0.02}
_EXACT = ("state", "frames", "damaged_frames", "lost_frames", "method", "saliency")


def emulated_python(sysroot: Path, scratch: Path) -> Path:
    qemu = require("qemu-aarch64-static", "qemu-user-static")
    wrapper = scratch / "python3"
    interpreter = sysroot / "usr/bin" / PYTHON
    wrapper.write_text(f'#!/bin/sh\nexec "{qemu}" -L "{sysroot}" "{interpreter}" "$@"\n')
    wrapper.chmod(0o755)
    return wrapper


def install(bundle: Path, python: Path, scratch: Path) -> Path:
    """In a network namespace of its own, which has no interface. Returns the image's root."""
    subprocess.run(["tar", "-xf", bundle, "-C", scratch], check=True)
    (script,) = scratch.glob("wmber-probe-*/install.sh")
    offline = [require("unshare", "util-linux"), "--net"]
    offline += ["--map-root-user"] if os.geteuid() else []
    root = scratch / "image"
    environment = os.environ | {"PYTHON": str(python), "DESTDIR": str(root)}
    subprocess.run([*offline, script], check=True, env=environment)
    return root


def analyze(command: list[str | Path], capture: Path, model: Path) -> dict[str, Any]:
    faces: list[str | Path] = ["--face-model", model] if model.exists() else ["--no-faces"]
    output = subprocess.check_output([*command, "analyze", capture, "--json", *faces], cwd="/")
    return dict(json.loads(output))


def scores_agree(here: dict[str, Any], arm: dict[str, Any]) -> bool:
    agree: bool = here["transport"] == arm["transport"]
    print(f"transport counters: {'equal' if agree else 'DIFFERENT'}")
    for ours, theirs in zip(here["services"], arm["services"], strict=True):
        for name in (*_EXACT, *_TOLERANCES):
            close = ours[name] == theirs[name]
            if name in _TOLERANCES and None not in (ours[name], theirs[name]):
                close = abs(ours[name] - theirs[name]) <= _TOLERANCES[name]
            print(f"{name:<18}{ours[name]!s:<22}{theirs[name]!s:<22}{'' if close else 'DIFFERENT'}")
            agree &= close
    return agree


def kernel_tests_pass(python: Path, library: Path, scratch: Path) -> bool:
    """On a copy of the tests, so that they import the installed package and not the checkout's."""
    runner = scratch / "runner"
    pip_for_arm("install", "--target", runner, "pytest", "hypothesis")
    tests = runner / "test_kernels.py"
    tests.write_bytes((ROOT / "tests" / tests.name).read_bytes())
    environment = os.environ | {"PYTHONPATH": f"{library}{os.pathsep}{runner}"}
    commands = (["-c", "import probe._kernels"], ["-m", "pytest", "-q", tests.name])
    return all(
        subprocess.run([python, *command], cwd=runner, env=environment).returncode == 0
        for command in commands
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bundle", type=Path)
    parser.add_argument("--capture", type=Path, help="default: the France Info capture")
    parser.add_argument("--work", type=Path, default=WORK, metavar="DIR", help="keeps the sysroot")
    arguments = parser.parse_args()
    capture = arguments.capture or corpus_path() / "captures" / "h264_576i_franceinfo_loss.ts"
    with tempfile.TemporaryDirectory() as directory:
        scratch = Path(directory)
        python = emulated_python(make_sysroot(arguments.work.resolve()), scratch)
        root = install(arguments.bundle, python, scratch)
        prefix, model = root / "opt/wmber-probe", root / "usr/local/share/wmber-probe" / MODEL_NAME
        here = analyze([sys.executable, "-m", "probe"], capture.resolve(), model)
        arm = analyze([prefix / "bin/wmber-probe"], capture.resolve(), model)
        agree = scores_agree(here, arm)
        if not (kernel_tests_pass(python, prefix / "lib", scratch) and agree):
            raise SystemExit("the bundle does not behave as this machine does")


if __name__ == "__main__":
    main()
