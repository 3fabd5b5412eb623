"""An emulated receiver with a bundle on it, and what its owner would do there."""

import json
import re
import tarfile
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from tools.bundle.architectures import ARCHITECTURES, Architecture
from tools.bundle.box import Box, BoxError, open_box
from tools.bundle.debian import Package, fetch_packages

PREFIX = "/opt/wmber-probe"
INIT_SCRIPT = "/etc/init.d/wmber-probe"
CONFIG = "/etc/wmber-probe/config.toml"
LOG = "/var/log/wmber-probe.log"
SILENT_INPUT = "udp://127.0.0.1:5000"
"""Nothing sends there. The daemon still reports, and that costs an emulator little."""


@dataclass(frozen=True, slots=True)
class Receiver:
    box: Box
    architecture: Architecture
    debian: Mapping[str, Package]

    def unpack(self, bundle: Path, directory: str) -> None:
        copy = self.box.take(bundle)
        self.box.run(f"cd /tmp; tar -xf {copy}; rm {copy}; mv {_name_of(bundle)} {directory}")

    def configure(self, **keys: str | float) -> None:
        self.box.write(CONFIG, "".join(f"{k} = {json.dumps(v)}\n" for k, v in keys.items()))

    def daemon_pid(self) -> int | None:
        found = re.search(r"as process (\d+)", self.box.attempt(f"{INIT_SCRIPT} status").stdout)
        return int(found[1]) if found else None

    def release(self) -> str:
        return self.box.path(f"{PREFIX}/current").readlink().name

    def log(self) -> str:
        file = self.box.path(LOG)
        return file.read_text(errors="replace") if file.exists() else ""


@contextmanager
def open_receiver(bundle: Path, work: Path) -> Iterator[Receiver]:
    """An empty one, of the bundle's architecture. A `BoxError` ends the program."""
    architecture = ARCHITECTURES[_name_of(bundle).rpartition("-")[2]]
    debian = fetch_packages(architecture, work.resolve() / architecture.name)
    busybox = debian["busybox-static"].root / "bin/busybox"
    try:
        with (
            tempfile.TemporaryDirectory() as root,
            open_box(Path(root), busybox, architecture) as box,
        ):
            receiver = Receiver(box, architecture, debian)
            try:
                yield receiver
            except BoxError:
                print(receiver.log()[-3000:], end="")
                raise
    except BoxError as error:
        raise SystemExit(f"FAILED: {error}") from error


def _name_of(bundle: Path) -> str:
    try:
        with tarfile.open(bundle) as archive:
            return archive.getnames()[0]
    except (OSError, tarfile.TarError) as error:
        raise SystemExit(f"{bundle} is no bundle: {error}") from error
