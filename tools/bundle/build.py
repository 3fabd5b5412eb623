"""Build the offline install bundle for Python 3.11 on aarch64. Needs Debian 12 and its network."""

import argparse
import hashlib
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import zipfile
from pathlib import Path

from probe import __version__
from probe.saliency.model import MODEL_NAME, find_model
from tools.bundle.sysroot import PYTHON, make_sysroot, pip_for_arm, require

ROOT = Path(__file__).resolve().parents[2]
NAME = f"wmber-probe-{__version__}-aarch64"
WORK = ROOT / "build" / "arm"


def cross_build_wheel(sysroot: Path, wheels: Path) -> Path:
    compiler = require("aarch64-linux-gnu-gcc", "gcc-aarch64-linux-gnu and libc6-dev-arm64-cross")
    environment = os.environ | {
        "_PYTHON_HOST_PLATFORM": "linux-aarch64",
        "CC": compiler,
        "LDSHARED": f"{compiler} -shared",
        "CFLAGS": f"-O3 -I{sysroot}/usr/include/{PYTHON} -idirafter {sysroot}/usr/include",
    }
    with tempfile.TemporaryDirectory() as source:
        # A copy, so that nothing compiled for this machine gets in, and nothing for ARM stays here.
        compiled = shutil.ignore_patterns("*.so", "__pycache__")
        shutil.copytree(ROOT / "probe", Path(source, "probe"), ignore=compiled)
        for file in (ROOT / "pyproject.toml", ROOT / "README.md", *ROOT.glob("LICEN[CS]E*")):
            shutil.copy(file, source)
        pip = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check", "wheel"]
        subprocess.run([*pip, "--no-deps", "-w", wheels, source], check=True, env=environment)
    (wheel,) = wheels.glob("wmber_probe-*.whl")
    with zipfile.ZipFile(wheel) as archive:
        if "probe/_kernels.abi3.so" not in archive.namelist():
            raise SystemExit("probe/_kernels.c did not compile for aarch64; run PIP_VERBOSE=2")
    return wheel


def assemble(bundle: Path, sysroot: Path, *, faces: bool) -> None:
    extras = "[faces]" if faces else ""
    wheel = cross_build_wheel(sysroot, bundle / "wheels")
    pip_for_arm("download", "--dest", bundle / "wheels", f"{wheel}{extras}", "pip")
    (bundle / "requirements.txt").write_text(f"wmber-probe{extras}=={__version__}\n")
    shutil.copy(Path(__file__).with_name("install.sh"), bundle)
    for directory in ("systemd", "firmware_config"):
        shutil.copytree(ROOT / directory, bundle / directory)
    if faces and (model := find_model(None)):
        shutil.copy(model, bundle / MODEL_NAME)
    elif faces:
        print("no face model is bundled; run 'wmber-probe fetch-model' first", file=sys.stderr)
    sums = [
        f"{hashlib.sha256(file.read_bytes()).hexdigest()}  {file.relative_to(bundle)}\n"
        for file in sorted(bundle.rglob("*"))
        if file.is_file()
    ]
    (bundle / "SHA256SUMS").write_text("".join(sums))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=ROOT / "dist", metavar="DIR")
    parser.add_argument("--work", type=Path, default=WORK, metavar="DIR", help="keeps the sysroot")
    parser.add_argument("--no-faces", action="store_true", help="leave out TFLite and the model")
    arguments = parser.parse_args()
    sysroot = make_sysroot(arguments.work.resolve())
    arguments.output.mkdir(parents=True, exist_ok=True)
    target = arguments.output / f"{NAME}.tar"
    with tempfile.TemporaryDirectory() as scratch:
        bundle = Path(scratch, NAME)
        assemble(bundle, sysroot, faces=not arguments.no_faces)
        with tarfile.open(target, "w") as archive:
            archive.add(bundle, NAME)
    print(f"{target}: {target.stat().st_size / 1e6:.0f} MB")


if __name__ == "__main__":
    main()
