"""The list of a bundle's parts and their licences. A part with no known licence stops the build."""

import re
import shutil
from collections.abc import Iterable, Iterator
from dataclasses import astuple, dataclass
from importlib.metadata import Distribution
from pathlib import Path

from tools.bundle.debian import Package

LICENCES = "share/licences"

# Of the files that the bundle takes. Debian's copyright files, which it holds too, say more.
_OF_DEBIAN_SOURCE = {
    "bzip2": "bzip2-1.0.6",
    "ca-certificates": "MPL-2.0",
    "expat": "MIT",
    "gcc-12": "GPL-3.0-or-later WITH GCC-exception-3.1",
    "glibc": "LGPL-2.1-or-later",
    "lapack": "BSD-3-Clause",
    "libffi": "MIT",
    "numpy": "BSD-3-Clause",
    "openssl": "Apache-2.0",
    "python3.11": "Python-2.0",
    "sqlite3": "public domain",
    "util-linux": "BSD-3-Clause",
    "xz-utils": "public domain",
    "zlib": "Zlib",
}
# By a pattern for the library's name. A wheel's metadata does not cover the libraries inside it.
_OF_VENDORED_LIBRARY = {
    "av(codec|device|filter|format|util)|sw(resample|scale)": "LGPL-3.0-or-later; GPL with x265",
    "x26[45]": "GPL-2.0-or-later",
    "asound|gnutls": "LGPL-2.1-or-later",
    "gmp|hogweed|nettle|unistring": "LGPL-3.0-or-later OR GPL-2.0-or-later",
    "SvtAv1Enc": "BSD-3-Clause-Clear",
    "bsd|opus|sharpyuv|vpx|webp|webpmux": "BSD-3-Clause",
    "dav1d": "BSD-2-Clause",
    "vmaf": "BSD-2-Clause-Patent",
    "Xau|Xdmcp|drm|xcb(-.+)?": "MIT",
}
_HEADING = f"""\
What this bundle holds besides wmber-probe. Once it is installed, the licence texts are in
{LICENCES}/. A library inside a wheel comes with no text of its own; its line names the
licence of its project, and the number in its file name.

"""


@dataclass(frozen=True, order=True, slots=True)
class Part:
    name: str
    version: str
    origin: str
    licence: str


def debian_part(package: Package, everything: Iterable[Package], tree: Path) -> Part:
    """Also copies its copyright file, which may lie in another package of the same source."""
    if package.source not in _OF_DEBIAN_SOURCE:
        raise SystemExit(f"add the licence of Debian's {package.source} to {__file__}")
    notices = (
        kin.root / "usr/share/doc" / kin.name / "copyright"
        for kin in (package, *everything)
        if kin.source == package.source
    )
    keep_licence(next(filter(Path.is_file, notices)), package.source, tree)
    return Part(package.name, package.version, "Debian 12", _OF_DEBIAN_SOURCE[package.source])


def wheel_parts(metadata: Path, tree: Path) -> Iterator[Part]:
    """The wheel that `metadata` describes, and the libraries inside it. Copies its licences."""
    wheel = Distribution.at(metadata)
    for file in metadata.rglob("*"):
        if file.is_file() and re.match("LICEN[CS]E|COPYING|NOTICE", file.name):
            keep_licence(file, wheel.name, tree)
    yield Part(wheel.name, wheel.version, "PyPI", _declared_licence(wheel))
    for member in wheel.files or ():
        if member.parent.name.endswith(".libs"):
            yield _vendored_part(member.name, wheel.name)


def keep_licence(text: Path, part: str, tree: Path) -> None:
    directory = tree / LICENCES / part
    directory.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(text, directory / text.name)


def listing(parts: Iterable[Part]) -> str:
    rows = [("Part", "Version", "From", "Licence"), *map(astuple, sorted(parts))]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)).rstrip() + "\n" for row in rows)
    return _HEADING + "".join(lines)


def _declared_licence(wheel: Distribution) -> str:
    fields = wheel.metadata
    declared = fields.get_all("License-Expression") or fields.get_all("License") or []
    # The field `License` may hold the whole text.
    names = [name for name in declared if name.strip() and "\n" not in name] or [
        classifier.rpartition(" :: ")[2]
        for classifier in fields.get_all("Classifier") or []
        if classifier.startswith("License ::")
    ]
    if not names:
        raise SystemExit(f"the wheel of {wheel.name} declares no licence")
    return ", ".join(names)


def _vendored_part(file_name: str, wheel: str) -> Part:
    for pattern, licence in _OF_VENDORED_LIBRARY.items():
        if match := re.fullmatch(rf"(lib(?:{pattern}))-[0-9a-f]{{8}}\.so\.([\d.]+)", file_name):
            return Part(match[1], match.groups()[-1], f"PyPI, in {wheel}", licence)
    raise SystemExit(f"add the licence of {file_name}, in the wheel of {wheel}, to {__file__}")
