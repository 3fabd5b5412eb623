import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.support import ROOT

# A run can be repeated case for case, and no result depends on the speed of the machine.
settings.register_profile(
    "repeatable",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
    max_examples=50,
)
settings.load_profile("repeatable")


@pytest.fixture(autouse=True)
def signal_mask():
    """`run` blocks SIGHUP. Called in this process, it would do so for every later server too."""
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [])
    yield
    signal.pthread_sigmask(signal.SIG_SETMASK, mask)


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
        # Linux shares the CPU among sessions first, so other tests cannot starve an idle worker.
        options.setdefault("start_new_session", True)
        command = [sys.executable, "-m", "probe", *map(str, arguments)]
        return subprocess.run(command, capture_output=True, timeout=120, check=False, **options)

    return run
