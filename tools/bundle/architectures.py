"""The processors that there is a bundle for, and what each toolchain calls them."""

import shutil
from dataclasses import dataclass

PYTHON = "python3.11"


def require(program: str, package: str) -> str:
    if (path := shutil.which(program) or shutil.which(program, path="/usr/sbin:/sbin")) is None:
        raise SystemExit(f"{program} is missing; on Debian 12, install {package}")
    return path


@dataclass(frozen=True, slots=True)
class Architecture:
    name: str
    debian: str
    wheel: str
    qemu: str
    triplet: str
    loader: str
    """The file name of glibc's dynamic loader."""
    processor: str
    """What the receiver must have, for messages."""

    def tool(self, name: str) -> str:
        """A program of the cross toolchain, such as `gcc` or `strip`."""
        packages = f"gcc-{self.triplet} and libc6-dev-{self.debian}-cross"
        return require(f"{self.triplet}-{name}", packages)


AARCH64 = Architecture(
    name="aarch64",
    debian="arm64",
    wheel="aarch64",
    qemu="aarch64",
    triplet="aarch64-linux-gnu",
    loader="ld-linux-aarch64.so.1",
    processor="a 64-bit ARM kernel",
)
ARMV7 = Architecture(
    name="armv7",
    debian="armhf",
    wheel="armv7l",
    qemu="arm",
    triplet="arm-linux-gnueabihf",
    loader="ld-linux-armhf.so.3",
    processor="ARMv7 or later with VFPv3, and a kernel that runs 32-bit programs",
)
ARCHITECTURES = {architecture.name: architecture for architecture in (AARCH64, ARMV7)}
