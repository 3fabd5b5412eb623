"""Whether pictures can be decoded here. Some receivers, such as those with MIPS, have no PyAV."""

import importlib
import re
from contextlib import suppress
from functools import cache
from importlib.util import find_spec

from probe.errors import ProbeError

OLDEST_VERSION = (18, 1, 1)
"""As in pyproject.toml. A distribution's older one would load, and then measure wrongly."""
_ABSENT = "PyAV is not installed"


def pyav_absence() -> str | None:
    """The one fault that shows without loading it."""
    with suppress(ImportError):
        if find_spec("av"):
            return None
    return _ABSENT


@cache
def pyav_fault() -> str | None:
    """Why PyAV cannot be used, or None if it can. This loads it."""
    try:
        version = importlib.import_module("av").__version__
    except ImportError as error:
        absent = isinstance(error, ModuleNotFoundError) and error.name == "av"
        return _ABSENT if absent else f"PyAV does not load ({error})"
    if tuple(map(int, re.findall(r"\d+", version)[:3])) < OLDEST_VERSION:
        return f"PyAV {version} is older than {'.'.join(map(str, OLDEST_VERSION))}"
    return None


def require_pyav(purpose: str) -> None:
    if fault := pyav_fault():
        raise ProbeError(f"{fault}, and {purpose} needs it; use a machine that has it")
