"""Debian's packages for another architecture. The machine's own packages are left alone."""

import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

from tools.bundle.architectures import PYTHON, Architecture, require

_WANTED = (
    PYTHON,
    f"lib{PYTHON}-dev",
    "python3-numpy",
    "libstdc++6",
    "ca-certificates",
    "busybox-static",  # for `verify`
)


@dataclass(frozen=True, slots=True)
class Package:
    name: str
    version: str
    source: str
    """The source package, which the licence belongs to."""
    root: Path
    """Where it is unpacked, apart from the others."""


def fetch_packages(architecture: Architecture, work: Path) -> dict[str, Package]:
    """The current versions, by name. `work` keeps them, so only updates are downloaded."""
    apt = work / "apt"
    for directory in ("lists/partial", "archives/partial"):
        (apt / directory).mkdir(parents=True, exist_ok=True)
    (apt / "status").touch()
    options = {
        "APT::Architecture": architecture.debian,
        "APT::Architectures": architecture.debian,
        "APT::Sandbox::User": "root",
        "Dir::State": apt,
        "Dir::State::status": apt / "status",
        "Dir::Cache": apt,
        "Debug::NoLocking": "true",
    }
    # The machine's hooks act on its own cache, wherever these options put ours.
    (apt / "no-hooks.conf").write_text(
        "#clear APT::Update::Post-Invoke;\n#clear APT::Update::Post-Invoke-Success;\n"
    )
    apt_get = [require("apt-get", "apt"), "-qq", f"-c{apt / 'no-hooks.conf'}"]
    apt_get += [f"-o{key}={value}" for key, value in options.items()]
    download = ["install", "--download-only", "--no-install-recommends", *_WANTED]
    for command in (["update"], download, ["autoclean"]):
        subprocess.run([*apt_get, *command], check=True)
    packages: dict[str, Package] = {}
    for file in sorted(apt.glob("archives/*.deb")):
        package = _unpack(file, work / "packages" / file.stem)
        other = packages.get(package.name)
        if other is None or _is_newer(package.version, other.version):
            packages[package.name] = package
    return packages


def _unpack(file: Path, root: Path) -> Package:
    if not root.exists():
        partial = root.with_name("partial")
        shutil.rmtree(partial, ignore_errors=True)
        partial.mkdir(parents=True)
        subprocess.run(["dpkg-deb", "--extract", file, partial], check=True)
        partial.rename(root)
    fields = "--showformat=${Package} ${Version} ${source:Package}"
    name, version, source = subprocess.check_output(
        ["dpkg-deb", fields, "--show", file], text=True
    ).split()
    return Package(name, version, source, root)


def _is_newer(version: str, other: str) -> bool:
    return subprocess.run(["dpkg", "--compare-versions", version, "gt", other]).returncode == 0
