"""Debian's arm64 Python in a scratch directory. The machine's own packages are left alone."""

import shutil
import subprocess
import sys
from pathlib import Path

PYTHON = "python3.11"
_PACKAGES = (PYTHON, f"lib{PYTHON}-dev", "libstdc++6")
_PLATFORMS = ("linux", "manylinux2014", *(f"manylinux_2_{minor}" for minor in range(17, 37)))


def require(program: str, package: str) -> str:
    if (path := shutil.which(program)) is None:
        raise SystemExit(f"{program} is missing; on Debian 12, install {package}")
    return path


def make_sysroot(work: Path) -> Path:
    """Made once, and kept in `work`."""
    root, apt = work / "sysroot", work / "apt"
    if root.exists():
        return root
    for directory in ("lists/partial", "archives/partial"):
        (apt / directory).mkdir(parents=True, exist_ok=True)
    (apt / "status").touch()
    options = {
        "APT::Architecture": "arm64",
        "APT::Architectures": "arm64",
        "APT::Sandbox::User": "root",
        "Dir::State": apt,
        "Dir::State::status": apt / "status",
        "Dir::Cache": apt,
        "Debug::NoLocking": "true",
    }
    apt_get = [require("apt-get", "apt"), "-qq", *(f"-o{k}={v}" for k, v in options.items())]
    subprocess.run([*apt_get, "update"], check=True)
    download = ["install", "--download-only", "--no-install-recommends", *_PACKAGES]
    subprocess.run([*apt_get, *download], check=True)
    unpacked = work / "sysroot.new"
    for package in sorted(apt.glob("archives/*.deb")):
        subprocess.run(["dpkg-deb", "--extract", package, unpacked], check=True)
    return unpacked.rename(root)


def pip_for_arm(command: str, *arguments: str | Path) -> None:
    """Run pip's `download` or `install` with the wheels that Debian 12 on aarch64 can use."""
    if sys.version_info[:2] != (3, 11):
        # pip judges a requirement's markers by the interpreter that runs it.
        raise SystemExit("the bundle is for Python 3.11; run this tool with that version")
    platforms = [f"--platform={platform}_aarch64" for platform in _PLATFORMS]
    pip = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check", command]
    subprocess.run([*pip, "--only-binary=:all:", *platforms, *arguments], check=True)
