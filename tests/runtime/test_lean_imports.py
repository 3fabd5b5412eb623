"""Each case needs an interpreter that has not yet imported the library."""

import subprocess
import sys

import pytest


def printed_after(library, script):
    start = f"import sys, probe.runtime.lean_imports as lean; lean.import_leanly({library!r})"
    command = [sys.executable, "-c", f"{start}\n{script}"]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()


@pytest.mark.parametrize(
    ("library", "part", "use", "result"),
    [
        ("numpy", "numpy.ma", "numpy.ma.masked_equal([1, 2, 3], 2).sum()", "4"),
        ("numpy", "numpy.random", "numpy.random.default_rng().integers(7, 8)", "7"),
        ("paho.mqtt.client", "urllib.request", "urllib.request.pathname2url('a b')", "a%20b"),
    ],
)
def test_an_unused_part_is_loaded_at_its_first_use_and_no_sooner(library, part, use, result):
    loaded = f"print({part!r} in sys.modules)"
    script = f"import {part.partition('.')[0]}; {loaded}; print({use}); {loaded}"
    assert printed_after(library, script) == ["False", result, "True"]


def test_an_import_by_name_gets_the_real_part():
    script = "import numpy.fft; print(type(numpy.fft).__name__, numpy.fft.fft([1, 1])[0].real)"
    assert printed_after("numpy", script) == ["module", "2.0"]
