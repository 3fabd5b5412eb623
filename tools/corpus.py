"""Where the validation data lies."""

import os
from pathlib import Path


def corpus_path() -> Path:
    """The directory in `PROBE_CORPUS`, by default `../shared/corpus` beside the checkout."""
    default = Path(__file__).resolve().parent.parent.parent / "shared" / "corpus"
    path = Path(os.environ.get("PROBE_CORPUS", default))
    if not path.is_dir():
        raise SystemExit(f"no corpus at {path}; set PROBE_CORPUS")
    return path
