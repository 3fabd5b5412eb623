"""Build a self-contained bundle, as a tar file and as an .ipk. Needs Debian 12 and its network."""

import argparse
import hashlib
import json
import shutil
import tempfile
from dataclasses import asdict, dataclass
from pathlib import Path

from probe import __version__
from probe.errors import ProbeError
from probe.saliency.fetch import install_model
from tools.bundle import archives
from tools.bundle.architectures import AARCH64, ARCHITECTURES, PYTHON, Architecture
from tools.bundle.debian import fetch_packages
from tools.bundle.parts import listing
from tools.bundle.runtime import (
    PACKAGES,
    Ingredients,
    assemble_runtime,
    compile_python,
    oldest_kernel,
)
from tools.bundle.wheels import ROOT, cross_build_wheel, install_wheels, placeholder_wheel

WORK = ROOT / "build" / "arm"
_HERE = Path(__file__).parent
_MOST_BYTES = 70e6


@dataclass(frozen=True, slots=True)
class Needs:
    """What `install.sh` checks before it unpacks."""

    kernel: str
    space_kb: int


def gather(
    architecture: Architecture, work: Path, scratch: Path, *, faces: bool
) -> tuple[Ingredients, Path]:
    """What the runtime is made of, and a tree with the project itself."""
    cache = work / architecture.name
    debian = fetch_packages(architecture, cache)
    wheel = cross_build_wheel(architecture, debian[f"lib{PYTHON}-dev"].root, scratch)
    # NumPy has no wheel for armv7, and that for aarch64 holds 25 MB of OpenBLAS.
    numpy_version = debian["python3-numpy"].version.rpartition(":")[2].partition("-")[0]
    numpy = placeholder_wheel("numpy", numpy_version, scratch)
    wheels, project = scratch / "wheels", scratch / "project"
    requirements = [f"{wheel}[faces]" if faces else str(wheel), str(numpy)]
    install_wheels(architecture, requirements, wheels, cache / "wheels")
    for name in ("numpy", "wmber_probe"):
        shutil.rmtree(next(wheels.glob(f"{name}-*.dist-info")))
    shutil.copytree(_HERE / "bin", project / "bin")
    shutil.move(wheels / "probe", project / PACKAGES / "probe")
    compile_python(project, keep_source=True)
    model = install_model(work / "model") if faces else None
    return Ingredients(architecture, debian, wheels, model), project


def packed_runtime(ingredients: Ingredients, work: Path) -> Path:
    """A directory with its files for the bundle. Compressing is slow, so `work` keeps them."""
    inputs = [package.root.name for package in ingredients.debian.values()]
    inputs += sorted(metadata.name for metadata in ingredients.wheels.glob("*.dist-info"))
    inputs.append(str(ingredients.model))
    makers = ("architectures", "archives", "build", "elf", "parts", "pruning", "runtime")
    inputs += [(_HERE / f"{module}.py").read_text() for module in makers]
    runtimes = work / ingredients.architecture.name / "runtimes"
    packed = runtimes / hashlib.sha256("\n".join(inputs).encode()).hexdigest()[:16]
    if packed.exists():
        return packed
    shutil.rmtree(runtimes, ignore_errors=True)
    tree, partial = runtimes / "tree", runtimes / "partial"
    partial.mkdir(parents=True)
    (partial / "PARTS.txt").write_text(listing(assemble_runtime(ingredients, tree)))
    (partial / "runtime.tar.xz").write_bytes(archives.tar_xz(tree))
    shutil.copy(tree / "lib" / ingredients.architecture.loader, partial / "cpu-test")
    needs = Needs(oldest_kernel(tree), archives.size_on_disk_kb(tree))
    (partial / "needs.json").write_text(json.dumps(asdict(needs)))
    return partial.rename(packed)


def add_installer(bundle: Path, architecture: Architecture, version: str, needs: Needs) -> None:
    """Complete a directory that holds the payloads."""
    shutil.copy(_HERE / "install.sh", bundle)
    ignored = shutil.ignore_patterns("__pycache__", "__init__.py")
    for directory in (_HERE / "setup", ROOT / "systemd", ROOT / "firmware_config"):
        shutil.copytree(directory, bundle / directory.name, ignore=ignored)
    facts = {
        "version": version,
        "architecture": architecture.name,
        "processor": architecture.processor,
        "oldest_kernel": needs.kernel,
        "space_kb": needs.space_kb,
    }
    (bundle / "bundle.conf").write_text("".join(f"{k}='{v}'\n" for k, v in facts.items()))
    archives.write_checksums(bundle)


def build(architecture: Architecture, output: Path, work: Path, *, faces: bool) -> None:
    name = f"wmber-probe-{__version__}-{architecture.name}"
    with tempfile.TemporaryDirectory() as scratch:
        ingredients, project = gather(architecture, work, Path(scratch), faces=faces)
        bundle, runtime = Path(scratch, name), packed_runtime(ingredients, work)
        shutil.copytree(runtime, bundle, ignore=shutil.ignore_patterns("needs.json"))
        (bundle / "probe.tar.xz").write_bytes(archives.tar_xz(project))
        of_runtime = Needs(**json.loads((runtime / "needs.json").read_text()))
        needs = Needs(of_runtime.kernel, of_runtime.space_kb + archives.size_on_disk_kb(project))
        add_installer(bundle, architecture, __version__, needs)
        files = {
            f"{name}.tar": archives.tar(bundle, name),
            f"{name}.ipk": archives.ipk(bundle, __version__, architecture.name),
        }
    output.mkdir(parents=True, exist_ok=True)
    for file, content in files.items():
        if len(content) > _MOST_BYTES:
            raise SystemExit(f"{file} would be {len(content) / 1e6:.0f} MB, too much for a box")
        (output / file).write_bytes(content)
        print(f"{output / file}: {len(content) / 1e6:.1f} MB")
    print(f"installed: {needs.space_kb * 1024 / 1e6:.0f} MB; oldest kernel: {needs.kernel}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--arch", choices=ARCHITECTURES, default=AARCH64.name, help="default: %(default)s")
    add("-o", "--output", type=Path, default=ROOT / "dist", metavar="DIR")
    add("--work", type=Path, default=WORK, metavar="DIR", help="keeps the downloads")
    add("--no-faces", action="store_true", help="leave out TFLite and the model")
    arguments = parser.parse_args()
    architecture, work = ARCHITECTURES[arguments.arch], arguments.work.resolve()
    try:
        build(architecture, arguments.output, work, faces=not arguments.no_faces)
    except ProbeError as error:
        raise SystemExit(f"no face model: {error}; or pass --no-faces") from error


if __name__ == "__main__":
    main()
