"""The judging of `tools.kernel_check`. Its virtual machine is too slow for the tests."""

import subprocess

import pytest

from tools.kernel_check.__main__ import main
from tools.kernel_check.machine import HERE
from tools.kernel_check.verdicts import RIGHT, judge


def failures(scenario, end="STATUS $?"):
    """The scenario runs on this machine, with the guest's library."""
    script = f'. "{HERE}/guest/library.sh"\n(\n{scenario}\n)\necho "{end}"'
    output = subprocess.run(["bash", "-c", script], capture_output=True, text=True).stdout
    return [verdict.name for verdict in judge(scenario, output) if verdict.outcome != RIGHT]


@pytest.mark.parametrize(
    ("scenario", "failed"),
    [
        ('result a "$(within 0 true)" yes\nresult b "$(within 0 false)" no', []),
        ("result a 1 1\nresult b 1 2", ["b"]),
        ("result a 1 2\nresult a 1 1", ["a"]),
        ("result a $'\\nRESULT b right' 1\nexit\nresult b 1 1", ["a", "b"]),
        ('expect a-{1,2}\nfor n in 1; do result "a-$n" 1 1; done', ["a-2"]),
        ("result a 1 1\nexit 3", ["end"]),
        ("true", ["any-result"]),
    ],
)
def test_a_result_that_is_wrong_or_never_given_fails(scenario, failed):
    assert failures(scenario) == failed


def test_a_guest_that_never_reaches_the_end_fails():
    assert failures("result a 1 1", end="") == ["end"]


def test_without_a_recipe_it_fails_and_says_where_to_name_one(tmp_path):
    with pytest.raises(SystemExit, match="nothing was checked; set PROBE_VM_RECIPE"):
        main(["--recipe", str(tmp_path / "absent.sh")])
