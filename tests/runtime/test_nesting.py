import json
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from probe.errors import ProbeError
from probe.runtime.nesting import parse_json
from probe.runtime.user_files import FIT

TEXTS = st.text('[]{}"\\\n#.,a', max_size=80)


def parsed(text):
    return parse_json(text, Path("fit.json"), FIT)


@given(st.lists(st.none() | TEXTS, min_size=28, max_size=36), TEXTS, st.sampled_from([None, 1]))
def test_only_true_depth_counts_whatever_the_strings_hold(keys, text, indent):
    document = 0.5
    for key in keys:
        document = [text, document, text] if key is None else {key: document}
    saved = json.dumps(document, indent=indent)
    if len(keys) <= 32:
        assert parsed(saved) == document
    else:
        with pytest.raises(ProbeError, match=r"fit\.json, line \d+: nested more than 32 levels"):
            parsed(saved)


def test_many_lists_side_by_side_are_not_deep():
    assert len(parsed(json.dumps([[{}]] * 1000))) == 1000


def test_a_number_may_have_300_digits_and_a_string_any():
    assert parsed(f'[{"9" * 300}, "{"9" * 5000}"]') == [10**300 - 1, "9" * 5000]
    with pytest.raises(ProbeError, match="line 2: a number or word of over 300 characters"):
        parsed(f"[\n{'9' * 301}]")
