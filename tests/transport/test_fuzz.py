"""The first cases of each fuzz target. They assert their own properties."""

import pytest

from tools.fuzz import TARGETS, make_samples, run_case


@pytest.fixture(scope="module")
def samples():
    return make_samples(frames=6)


@pytest.mark.parametrize("target", TARGETS)
def test_damaged_input_keeps_every_invariant(samples, target):
    for number in range(6 if target == "pipeline" else 25):
        run_case(target, number, samples)
