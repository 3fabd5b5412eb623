"""How much memory a process has."""

import os
from pathlib import Path


def resident_bytes(pid: int | str = "self") -> int:
    """0 where /proc is hidden."""
    try:
        return int(Path(f"/proc/{pid}/statm").read_bytes().split()[1]) * os.sysconf("SC_PAGE_SIZE")
    except OSError:
        return 0
