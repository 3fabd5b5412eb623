"""Where the face model lies."""

import os
from pathlib import Path

MODEL_NAME = "face_detection_full_range_sparse.tflite"
SYSTEM_DIRECTORY = Path("/usr/local/share/wmber-probe")


def find_model(path: Path | None) -> Path | None:
    """`path` if given, else the user's installed model, else the system's; None if absent."""
    places = [path] if path is not None else [d / MODEL_NAME for d in _directories()]
    # Unlike Path.is_file, this does not raise where a sandbox hides the home directory.
    return next((place for place in places if os.path.isfile(place)), None)  # noqa: PTH113


def install_directory() -> Path:
    """The system's directory for root, so that a service finds the model; else the user's."""
    directories = _directories()
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    return directories[-1 if is_root and not os.environ.get("XDG_DATA_HOME") else 0]


def _directories() -> list[Path]:
    if data_home := os.environ.get("XDG_DATA_HOME"):
        return [Path(data_home) / "wmber-probe", SYSTEM_DIRECTORY]
    try:
        return [Path.home() / ".local/share/wmber-probe", SYSTEM_DIRECTORY]
    except RuntimeError:  # A service's user may have no home.
        return [SYSTEM_DIRECTORY]
