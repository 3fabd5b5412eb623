import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from probe.quality.overall import overall
from probe.quality.records import DeadTime, Scores

ALIVE = DeadTime(0, 0)
scores, shares = st.floats(1, 4.7), st.floats(0, 0.5)


def joined(mos, coding, black=0.0, still=0.0):
    return overall(Scores(mos=mos, intact_mos=4.7), coding, DeadTime(0, 0, black, still))


def test_the_rule_worked_by_hand():
    # Transmission leaves half, coding three quarters, and the black four fifths less one stall.
    expected = 1 + 3.7 * 0.5 * 0.75 * 0.8 * math.exp(-0.06)
    assert joined(2.85, 3.775, black=0.2) == (pytest.approx(expected), "transmission")


@pytest.mark.parametrize(
    ("parts", "expected"),
    [
        ((4.7, 4.9), (4.7, None)),
        ((4.7, 3.1), (3.1, "coding")),
        ((2.2, 4.8), (2.2, "transmission")),
        ((4.7, 1.0, 1.0), (1.0, "black")),
        ((4.0, 4.0, 0.0, 1.0), (1.0, "still")),
    ],
)
def test_one_bad_part_sets_the_score_and_is_named(parts, expected):
    assert joined(*parts) == (pytest.approx(expected[0]), expected[1])


@given(scores, st.floats(1, 5), shares, shares)
def test_it_is_never_above_a_part_nor_above_the_floor_for_stalls(mos, coding, black, still):
    result, dead = joined(mos, coding, black, still).mos, black + still
    stalled = math.exp(-0.06 - 0.82 * dead) if dead else 1
    assert 1 <= result <= min(mos, coding)
    assert result - 1 <= (min(mos, coding) - 1) * stalled + 1e-9


def test_it_is_unknown_if_any_part_is():
    known = Scores(mos=4.7, intact_mos=4.7)
    for parts in ((Scores(), 4.0, ALIVE), (known, None, ALIVE), (known, 4.0, DeadTime())):
        assert overall(*parts) == (None, None)
