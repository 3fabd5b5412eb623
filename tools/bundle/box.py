"""A stand-in receiver: a directory that holds only BusyBox, entered in namespaces of its own.

It has no network but its own loopback, and all its processes end with it. Its root user has no
rights on this machine beyond the caller's.
"""

import shlex
import shutil
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from tools.bundle.architectures import Architecture, require

_Value = TypeVar("_Value")
_PATIENCE_S = 3600  # emulation on a busy machine
_ENVIRONMENT = {"PATH": "/usr/sbin:/usr/bin:/sbin:/bin", "HOME": "/root"}


class BoxError(Exception):
    """The box did not behave as it must."""


def expect(condition: object, failure: str) -> None:
    if not condition:
        raise BoxError(failure)


def wait_for(what: str, condition: Callable[[], _Value | None], limit_s: float = 600) -> _Value:
    """The first true value of `condition()`."""
    deadline_s = time.monotonic() + limit_s
    while not (value := condition()):
        expect(time.monotonic() < deadline_s, f"waited in vain for {what}")
        time.sleep(0.2)
    return value


@dataclass(frozen=True, slots=True)
class Box:
    root: Path
    _namespaces: Path

    def beside(self, *command: str | Path) -> list[str | Path]:
        """The command that runs a program of this machine in the box's namespaces."""
        kinds = {"user": "user", "mount": "mnt", "net": "net", "pid": "pid_for_children"}
        options = [f"--{kind}={self._namespaces / file}" for kind, file in kinds.items()]
        return [require("nsenter", "util-linux"), "--preserve-credentials", *options, *command]

    def attempt(self, script: str) -> subprocess.CompletedProcess[str]:
        """Run shell commands inside, as its root."""
        return subprocess.run(
            self.beside(require("chroot", "coreutils"), self.root, "/bin/sh", "-ec", script),
            env=_ENVIRONMENT,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_PATIENCE_S,
        )

    def run(self, script: str) -> str:
        """The output of commands that must succeed."""
        result = self.attempt(script)
        expect(
            result.returncode == 0,
            f"'{script}' ended with status {result.returncode}:\n{result.stdout}{result.stderr}",
        )
        return result.stdout

    def path(self, inside: str) -> Path:
        return self.root / inside.lstrip("/")

    def write(self, inside: str, text: str, mode: int = 0o644) -> None:
        file = self.path(inside)
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text)
        file.chmod(mode)

    def take(self, file: Path) -> str:
        """Copy a file in, and give its path there."""
        shutil.copyfile(file, self.path("/tmp") / file.name)
        return f"/tmp/{file.name}"


@contextmanager
def open_box(root: Path, busybox: Path, emulated: Architecture | None = None) -> Iterator[Box]:
    """`busybox` is a static one, for this machine or for the `emulated` architecture."""
    for directory in ("bin", "dev", "proc", "tmp"):
        (root / directory).mkdir(parents=True, exist_ok=True)
    shutil.copy(busybox, root / "bin/busybox")
    steps = [f"cd {shlex.quote(str(root))}", "mount --bind . .", 'cd "$PWD"']
    steps += _emulation_steps(emulated) if emulated else []
    for device in ("dev/null", "dev/urandom"):
        steps += [f"touch {device}", f"mount --bind /{device} {device}"]
    steps += ["mount -t proc proc proc", "chroot . /bin/busybox --install -s /bin"]
    # The namespaces last until the first process's input closes, even if this process is killed.
    steps += ["chroot . /bin/ip link set lo up", "echo ready", "read -r _"]
    unshare = [require("unshare", "util-linux"), "--map-root-user", "--mount", "--net", "--pid"]
    with subprocess.Popen(
        [*unshare, "--fork", "sh", "-ec", "\n".join(steps)],
        env=_ENVIRONMENT,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
    ) as first:
        expect(first.stdout and first.stdout.readline(), "cannot make the box's namespaces")
        yield Box(root, Path(f"/proc/{first.pid}/ns"))


def _emulation_steps(architecture: Architecture) -> Sequence[str]:
    """Since Linux 6.7 a user namespace has a table of formats of its own. Before, the mount fails,
    and the machine's table serves, which Debian's package fills.
    """
    require(f"qemu-{architecture.qemu}-static", "qemu-user-static")
    entry = f"/usr/lib/binfmt.d/qemu-{architecture.qemu}.conf"
    return [f"if mount -t binfmt_misc formats proc; then cat {entry} >proc/register; fi"]
