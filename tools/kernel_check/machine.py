"""The virtual machine, which a recipe from outside the project builds and boots.

`RECIPE CHECKOUT VENV CAPTURES SCENARIO` builds an image in the current directory, unless it is
there, and runs SCENARIO in it. The guest works in `share/`, and writes `share/scenario.log`. The
image is kept, and at each boot the checkout's code and unit replace those in it.
"""

import compileall
import fcntl
import hashlib
import os
import py_compile
import shutil
import subprocess
import sys
import tarfile
import tomllib
from pathlib import Path

import trustme

from tools.face_model import face_model

ROOT = Path(__file__).resolve().parents[2]
HERE = Path(__file__).resolve().parent
_BROKER_NAME = "broker.test"
_CHECKOUT = ("probe", "systemd", "firmware_config", "pyproject.toml", "README.md")
_BUILT = shutil.ignore_patterns("__pycache__", "*.so")
_BUILD_LIMIT_S = 900


class Machine:
    def __init__(self, recipe: Path, captures: Path, directory: Path) -> None:
        self._recipe, self._captures = recipe, captures
        self.directory = directory / _image_name(recipe)
        self._share = self.directory / "share"
        self._share.mkdir(parents=True, exist_ok=True)
        self._lock = (self.directory / "lock").open("w")
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise SystemExit(f"another check uses {directory}; give another --work") from None

    def prepare(self) -> None:
        """Build the image if need be, and give the guest the checkout as it is now."""
        checkout = self._copy_checkout()
        if not (self._share / "kernel").exists():
            self._build()
        # Compiling takes the guest far longer than the host.
        unchecked = py_compile.PycInvalidationMode.UNCHECKED_HASH
        compileall.compile_dir(checkout / "probe", quiet=1, invalidation_mode=unchecked)
        with tarfile.open(self._share / "checkout.tar", "w") as archive:
            for name in _CHECKOUT:
                archive.add(checkout / name, name)
        for files in ("guest", "scenarios"):
            shutil.copytree(HERE / files, self._share, ignore=_BUILT, dirs_exist_ok=True)
        shutil.copyfile(face_model(), self._share / "faces.tflite")
        _write_certificates(self._share)
        if not (self._share / "multiplex.ts").exists():
            _write_multiplex(self._share / "multiplex.ts")

    def run(self, scenario: Path, limit_s: int) -> str:
        """The scenario's output. It is kept in `logs/`, with the guest's journal."""
        shutil.copyfile(scenario, self._share / "chosen.sh")
        logs = self.directory / "logs"
        logs.mkdir(exist_ok=True)
        kept = {"scenario.log": f"{scenario.stem}.log", "journal.log": f"{scenario.stem}.journal"}
        for name in kept:
            (self._share / name).write_text("")
        self._boot(HERE / "guest/start.sh", limit_s)
        for name, kept_name in kept.items():
            shutil.copyfile(self._share / name, logs / kept_name)
        return (self._share / "scenario.log").read_text(errors="replace")

    def _copy_checkout(self) -> Path:
        """The recipe installs with pip, which would leave its build in the real one."""
        checkout = self.directory / "checkout"
        shutil.rmtree(checkout, ignore_errors=True)
        checkout.mkdir()
        for name in _CHECKOUT:
            if (ROOT / name).is_dir():
                shutil.copytree(ROOT / name, checkout / name, ignore=_BUILT)
            else:
                shutil.copyfile(ROOT / name, checkout / name)
        return checkout

    def _build(self) -> None:
        print(f"Building the machine in {self.directory}", file=sys.stderr)
        nothing = self.directory / "nothing.sh"
        nothing.write_text("true\n")
        if self._boot(nothing, _BUILD_LIMIT_S) != 0:
            raise SystemExit(f"the recipe failed; see the newest .log file in {self.directory}")
        # The image has few modules and no `ip`. They come from what the recipe unpacked.
        shutil.copy(self.directory / "initrd/bin/busybox", self._share)
        modules = self.directory / "k/lib/modules"
        shutil.copytree(
            modules, self._share / "kernel/lib/modules", symlinks=True, copy_function=os.link
        )

    def _boot(self, script: Path, limit_s: int) -> int:
        arguments = (self._recipe, self.directory / "checkout", sys.prefix, self._captures, script)
        with (self.directory / "recipe.log").open("w") as log:
            return subprocess.run(
                ["bash", *map(str, arguments)],
                cwd=self.directory,
                env=os.environ | {"LIMIT_S": str(limit_s)},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                pass_fds=[self._lock.fileno()],  # A guest can outlive a check that is killed.
            ).returncode


def _image_name(recipe: Path) -> str:
    """It changes with what a boot cannot replace: the recipe, the C code and the packages."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    packages = project["dependencies"] + project["optional-dependencies"]["faces"]
    sources = [recipe, *sorted(ROOT.glob("probe/*.c"))]
    content = repr(packages).encode() + b"".join(path.read_bytes() for path in sources)
    return hashlib.sha256(content).hexdigest()[:12]


def _write_multiplex(path: Path) -> None:
    """Services 1 and 2, on PIDs 256 and 257, at 100 kB/s. It outlasts a scenario without a seam."""
    options = (
        "-v error -y -f lavfi -i testsrc2=s=176x144:r=25 -t 1200 -map 0 -map 0 -c:v mpeg2video "
        "-b:v 150k -program program_num=1:st=0 -program program_num=2:st=1 -muxrate 800k -f mpegts"
    )
    unfinished = path.with_suffix(".part")
    subprocess.run(["ffmpeg", *options.split(), unfinished], stdin=subprocess.DEVNULL, check=True)
    unfinished.rename(path)


def _write_certificates(directory: Path) -> None:
    authority = trustme.CA()
    authority.cert_pem.write_to_path(directory / "ca.pem")
    for file, name in (("broker.pem", _BROKER_NAME), ("client.pem", "box.test")):
        authority.issue_cert(name).private_key_and_cert_chain_pem.write_to_path(directory / file)
