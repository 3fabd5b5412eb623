"""Where the validation data lies, and where what is made from it is kept."""

import os
import tempfile
from pathlib import Path


def corpus_path() -> Path:
    """The directory in `PROBE_CORPUS`, by default `../shared/corpus` beside the checkout."""
    default = Path(__file__).resolve().parent.parent.parent / "shared" / "corpus"
    path = Path(os.environ.get("PROBE_CORPUS", default))
    if not path.is_dir():
        raise SystemExit(f"no corpus at {path}; set PROBE_CORPUS")
    return path


def work_directory(name: str) -> Path:
    """It outlasts a run, so that streams are encoded once. Delete it to start afresh."""
    path = Path(tempfile.gettempdir(), f"wmber-probe-{os.getuid()}", name)
    path.mkdir(parents=True, exist_ok=True)
    return path
