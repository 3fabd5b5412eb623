"""Some cases of each fuzz target. They assert their own properties."""

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from tools.fuzz import TARGETS, make_samples, run_case


@pytest.fixture(scope="module")
def samples():
    return make_samples(frames=6)


@pytest.mark.parametrize("target", TARGETS)
def test_damaged_input_keeps_every_invariant(samples, target):
    # A case makes more draws than Hypothesis can record, so only its number is drawn.
    # A smaller number is no simpler case, so there is nothing to shrink.
    @settings(max_examples=6 if target == "pipeline" else 25, phases=[Phase.generate])
    @given(number=st.integers(min_value=0))
    def check(number):
        run_case(target, number, samples)

    check()
