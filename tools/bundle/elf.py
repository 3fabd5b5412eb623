"""What a compiled file needs in order to load, as binutils' `readelf` shows it."""

import re
import subprocess
from dataclasses import dataclass
from pathlib import Path

from tools.bundle.architectures import require


@dataclass(frozen=True, slots=True)
class Linkage:
    libraries: frozenset[str]
    kernel: tuple[int, ...]
    """The oldest Linux that it was built for; empty if it names none."""


def compiled_files(directory: Path) -> list[Path]:
    return [file for file in sorted(directory.rglob("*")) if file.is_file() and _is_elf(file)]


def read_linkage(file: Path) -> Linkage:
    command = [require("readelf", "binutils"), "--wide", "--dynamic", "--notes", str(file)]
    listing = subprocess.check_output(command, text=True, env={"LC_ALL": "C"}, errors="replace")
    kernel = re.search(r"OS: Linux, ABI: (\d+)\.(\d+)", listing)
    return Linkage(
        frozenset(re.findall(r"\(NEEDED\).*\[(.+)\]", listing)),
        tuple(map(int, kernel.groups())) if kernel else (),
    )


def _is_elf(file: Path) -> bool:
    with file.open("rb") as content:
        return content.read(4) == b"\x7fELF"
