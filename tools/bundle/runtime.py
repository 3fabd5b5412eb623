"""Everything that the project runs on: Python, its packages, their libraries and certificates.

The tree can lie anywhere. `bin/python3` starts the interpreter through the tree's own loader and
libraries, so nothing of the receiver's is loaded.
"""

import compileall
import shutil
import subprocess
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from py_compile import PycInvalidationMode

from probe.saliency.model import MODEL_NAME
from tools.bundle import parts
from tools.bundle.architectures import PYTHON, Architecture
from tools.bundle.debian import Package
from tools.bundle.elf import compiled_files, read_linkage
from tools.bundle.parts import Part
from tools.bundle.pruning import prune_packages, prune_standard_library

PACKAGES = "lib/python3/dist-packages"
"""Where Debian's Python looks for them, from its prefix."""
_STANDARD_LIBRARY = f"lib/{PYTHON}"
_COMMON_LICENCES = ("Apache-2.0", "GPL-2", "GPL-3", "LGPL-2.1", "LGPL-3", "MPL-2.0")


@dataclass(frozen=True, slots=True)
class Ingredients:
    architecture: Architecture
    debian: Mapping[str, Package]
    wheels: Path
    """A directory of unpacked wheels."""
    model: Path | None


def assemble_runtime(ingredients: Ingredients, tree: Path) -> list[Part]:
    debian, architecture = ingredients.debian, ingredients.architecture
    used = _add_python(debian, tree) | _add_certificates(debian, tree)
    found = _add_wheels(ingredients.wheels, architecture, tree)
    prune_standard_library(tree / _STANDARD_LIBRARY)
    prune_packages(tree / PACKAGES)
    used |= _add_libraries(debian, architecture, tree)
    found += [parts.debian_part(package, debian.values(), tree) for package in used]
    if ingredients.model:
        found.append(_add_model(ingredients.model, tree))
    for name in _COMMON_LICENCES:
        parts.keep_licence(Path("/usr/share/common-licenses", name), "common", tree)
    compile_python(tree, keep_source=False)
    return found


def oldest_kernel(tree: Path) -> str:
    return ".".join(map(str, max(read_linkage(file).kernel for file in compiled_files(tree))))


def compile_python(tree: Path, *, keep_source: bool) -> None:
    """The service cannot write bytecode, and compiling at each start would take it many seconds."""
    compiled = compileall.compile_dir(
        tree,
        quiet=1,
        legacy=not keep_source,
        stripdir=str(tree),
        invalidation_mode=PycInvalidationMode.CHECKED_HASH,
    )
    if not compiled:
        raise SystemExit(f"a module in {tree} does not compile")
    if not keep_source:
        for source in list(tree.rglob("*.py")):
            source.unlink()


def _add_python(debian: Mapping[str, Package], tree: Path) -> set[Package]:
    places = (
        (f"{PYTHON}-minimal", f"usr/bin/{PYTHON}", f"libexec/{PYTHON}"),
        (f"lib{PYTHON}-minimal", f"usr/{_STANDARD_LIBRARY}", _STANDARD_LIBRARY),
        (f"lib{PYTHON}-stdlib", f"usr/{_STANDARD_LIBRARY}", _STANDARD_LIBRARY),
        ("python3-numpy", f"usr/{PACKAGES}/numpy", f"{PACKAGES}/numpy"),
    )
    for package, source, target in places:
        _copy(debian[package].root / source, tree / target)
    return {debian[package] for package, _, _ in places}


def _add_certificates(debian: Mapping[str, Package], tree: Path) -> set[Package]:
    package = debian["ca-certificates"]
    authorities = sorted(package.root.glob("usr/share/ca-certificates/mozilla/*.crt"))
    (tree / "share").mkdir(exist_ok=True)
    (tree / "share/ca-certificates.crt").write_text("\n".join(map(Path.read_text, authorities)))
    return {package}


def _add_wheels(wheels: Path, architecture: Architecture, tree: Path) -> list[Part]:
    _copy(wheels, tree / PACKAGES)
    for file in compiled_files(wheels):
        # PyAV's modules are mostly debugging data. The libraries beside them have none.
        if not file.parent.name.endswith(".libs"):
            copy = tree / PACKAGES / file.relative_to(wheels)
            subprocess.run([architecture.tool("strip"), "--strip-unneeded", copy], check=True)
    return [
        part
        for metadata in sorted(wheels.glob("*.dist-info"))
        for part in parts.wheel_parts(metadata, tree)
    ]


def _add_libraries(
    debian: Mapping[str, Package], architecture: Architecture, tree: Path
) -> set[Package]:
    """Every shared library that a file in the tree needs, and those that they need in turn."""
    offered = {
        file.name: (package, file)
        for package in debian.values()
        for file in package.root.glob(f"**/lib/{architecture.triplet}/**/*.so*")
    }
    files = compiled_files(tree)
    present = {file.name for file in files}
    # glibc opens libgcc by name, when a thread exits.
    wanted = {architecture.loader, "libgcc_s.so.1"}.union(
        *(read_linkage(f).libraries for f in files)
    )
    used = set()
    while missing := wanted - present:
        name = missing.pop()
        if name not in offered:
            raise SystemExit(f"{name} is needed; add its package to tools/bundle/debian.py")
        package, file = offered[name]
        shutil.copy(file, tree / "lib" / name)
        present.add(name)
        used.add(package)
        wanted |= read_linkage(file).libraries
    # A process is named after the file that was executed, which is always the loader.
    for name in ("python3", "wmber-probe"):
        (tree / "libexec" / name).symlink_to(f"../lib/{architecture.loader}")
    return used


def _add_model(model: Path, tree: Path) -> Part:
    _copy(model, tree / "share/wmber-probe" / MODEL_NAME)
    parts.keep_licence(model.with_suffix(".LICENSE"), "face-model", tree)
    return Part(model.stem, "-", "PyPI, in mediapipe", "Apache-2.0")


def _copy(source: Path, target: Path) -> None:
    if source.is_dir():
        shutil.copytree(source, target, symlinks=True, dirs_exist_ok=True)
    else:
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(source, target)
