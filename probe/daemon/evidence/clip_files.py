"""The directory of clips. No file is touched there but those with a name that was made here.

A name starts with a running number, as the clock of a box cannot tell which is oldest.
"""

import errno
import os
import re
import shutil
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

_NAME = re.compile(r"(\d{6,})-\d{8}T\d{6}Z-\w+(-\d+)?\.ts")
_UNFINISHED = ".clip.part"
SPARED_BYTES = 32_000_000
"""Of the disk, for the spool and the box's own software."""


def save_clip(directory: Path, title: str, chunks: Sequence[bytes], quota_bytes: float) -> Path:
    """The oldest go first, so that the quota holds even while it writes. Raises `OSError`."""
    directory.mkdir(mode=0o700, parents=True, exist_ok=True)
    unfinished = directory / _UNFINISHED
    unfinished.unlink(missing_ok=True)
    named = ((_NAME.fullmatch(path.name), path) for path in directory.iterdir())
    clips = sorted((int(name[1]), path) for name, path in named if name)
    _make_room(directory, [path for _, path in clips], sum(map(len, chunks)), quota_bytes)
    number = clips[-1][0] + 1 if clips else 1
    try:
        with unfinished.open("xb") as file:
            file.writelines(chunks)
            file.flush()
            os.fsync(file.fileno())
        return unfinished.replace(directory / f"{number:06d}-{title}.ts")
    finally:
        with suppress(OSError):
            unfinished.unlink()


def _make_room(directory: Path, oldest_first: list[Path], size: int, quota_bytes: float) -> None:
    """None is given up for a clip that would not fit anyway."""
    sizes = [path.stat().st_size for path in oldest_first]
    used = sum(sizes)
    room = min(quota_bytes, used + shutil.disk_usage(directory).free - SPARED_BYTES)
    if size > room:
        raise OSError(errno.ENOSPC, f"under {SPARED_BYTES // 10**6} MB would stay free")
    for path, freed in zip(oldest_first, sizes, strict=True):
        if used + size <= room:
            return
        path.unlink(missing_ok=True)
        used -= freed
