"""The project's wheel, cross-compiled, and the wheels that it depends on."""

import os
import shutil
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Sequence
from pathlib import Path

from tools.bundle.architectures import PYTHON, Architecture

ROOT = Path(__file__).resolve().parents[2]
_PIP = (sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check")
# Debian 12 has glibc 2.36.
_PLATFORMS = ("linux", "manylinux2014", *(f"manylinux_2_{minor}" for minor in range(17, 37)))


def cross_build_wheel(architecture: Architecture, headers: Path, directory: Path) -> Path:
    """`headers` is the unpacked package of Python's headers for that architecture."""
    compiler = architecture.tool("gcc")
    environment = os.environ | {
        "_PYTHON_HOST_PLATFORM": f"linux-{architecture.wheel}",
        "CC": compiler,
        "LDSHARED": f"{compiler} -shared -s",
        "CFLAGS": f"-O3 -I{headers}/usr/include/{PYTHON} -idirafter {headers}/usr/include",
    }
    with tempfile.TemporaryDirectory() as source:
        # A copy, so that nothing compiled for this machine gets in, and nothing for ARM stays here.
        compiled = shutil.ignore_patterns("*.so", "__pycache__")
        shutil.copytree(ROOT / "probe", Path(source, "probe"), ignore=compiled)
        for file in (ROOT / "pyproject.toml", ROOT / "README.md", *ROOT.glob("LICEN[CS]E*")):
            shutil.copy(file, source)
        command = [*_PIP, "wheel", "--no-deps", "-w", str(directory), source]
        subprocess.run(command, check=True, env=environment)
    (wheel,) = directory.glob("wmber_probe-*.whl")
    with zipfile.ZipFile(wheel) as archive:
        if "probe/_kernels.abi3.so" not in archive.namelist():
            raise SystemExit(
                f"probe/_kernels.c did not compile for {architecture.name}; set PIP_VERBOSE=2"
            )
    return wheel


def placeholder_wheel(name: str, version: str, directory: Path) -> Path:
    """An empty wheel, by which pip checks requirements against a package that Debian supplies."""
    wheel = directory / f"{name}-{version}-py3-none-any.whl"
    files = {
        "METADATA": f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n",
        "WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        "RECORD": "",
    }
    with zipfile.ZipFile(wheel, "w") as archive:
        for file, text in files.items():
            archive.writestr(f"{name}-{version}.dist-info/{file}", text)
    return wheel


def install_wheels(
    architecture: Architecture, requirements: Sequence[str], target: Path, cache: Path
) -> None:
    """Unpack `requirements` and their dependencies in `target`. `cache` keeps the downloads."""
    if f"python{sys.version_info.major}.{sys.version_info.minor}" != PYTHON:
        # pip judges markers by the interpreter that runs it, and bytecode is of one version.
        raise SystemExit(f"the bundle holds {PYTHON}; run this tool with that version")
    wanted = [f"--platform={platform}_{architecture.wheel}" for platform in _PLATFORMS]
    wanted += ["--only-binary=:all:", *requirements]
    subprocess.run([*_PIP, "download", f"--dest={cache}", *wanted], check=True)
    install = ["install", "--no-index", f"--find-links={cache}", f"--target={target}"]
    install += ["--no-compile", "--root-user-action=ignore", "--no-warn-conflicts"]
    subprocess.run([*_PIP, *install, *wanted], check=True)
