import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT


@pytest.fixture(scope="session")
def corpus():
    path = Path(os.environ.get("PROBE_CORPUS", ROOT.parent / "shared" / "corpus"))
    if not path.is_dir():
        pytest.skip(f"no corpus at {path}; set PROBE_CORPUS")
    return path


@pytest.fixture(scope="session")
def cli():
    """Run the command in a process of its own, as a user does."""

    def run(*arguments, **options):
        options.setdefault("text", "input" not in options)
        command = [sys.executable, "-m", "probe", *map(str, arguments)]
        return subprocess.run(command, capture_output=True, timeout=120, check=False, **options)

    return run
