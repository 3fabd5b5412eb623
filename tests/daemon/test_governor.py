import itertools

import pytest

from probe.daemon.governor import Governor
from probe.settings import Effort

STEP_S = 0.5


def govern(budget, seconds, cost):
    """The effort and the CPU of each step. `cost` gives the share of a core by time and effort."""
    governor, cpu_s, steps = Governor(budget, 0, 0), 0, []
    for step in range(1, int(seconds / STEP_S)):
        effort = governor.effort(step * STEP_S, cpu_s, 0)
        steps.append((effort, cost(step * STEP_S)[effort] * STEP_S))
        cpu_s += steps[-1][1]
    return steps


@pytest.mark.parametrize("costs", [(0.8, 0.5, 0.01), (0.3, 0.2, 0.01), (0.12, 0.09, 0.02)])
def test_no_ten_seconds_exceed_the_budget_and_retries_grow_rare(costs):
    efforts, used = zip(*govern(0.1, 1800, lambda _: costs), strict=True)
    assert max(sum(used[at : at + 20]) for at in range(len(used))) <= 1
    assert 0 < sum(later < earlier for earlier, later in itertools.pairwise(efforts)) < 20


def test_the_reduced_effort_is_kept_where_it_fits():
    efforts = [effort for effort, _ in govern(0.1, 600, lambda _: (0.1, 0.05, 0.01))]
    assert set(efforts[20:]) == {Effort.REDUCED}


def test_full_effort_returns_when_the_damage_ends():
    steps = govern(0.1, 700, lambda now_s: (0.8, 0.5, 0.01) if now_s < 300 else (0.01,) * 3)
    assert (steps[590][0], steps[-1][0]) == (Effort.ESTIMATE, Effort.FULL)


def test_without_a_budget_only_a_backlog_steps_down():
    governor = Governor(None, 0, 0)
    backlogs = {1: 0.5, 2: 2.5, 3: 5, 4: 0.5, 14: 0.5, 25: 0.5}
    efforts = [governor.effort(now_s, now_s, backlog_s) for now_s, backlog_s in backlogs.items()]
    assert efforts == [0, 1, 2, 2, 1, 0]


def test_a_batch_runs_out_of_room_before_the_budget_is_spent():
    governor = Governor(0.1, 0, 5)
    assert (governor.has_room(5.5), governor.has_room(5.9)) == (True, False)
    assert Governor(None, 0, 5).has_room(1e9)


def test_batches_are_small_only_while_the_analysis_is_busy():
    governor, sizes = Governor(None, 0, 0), []
    for now_s, cpu_s in enumerate([0, 0.01, 0.02, 0.5, 0.51, 0.52, 0.53]):
        sizes.append(governor.batch_bytes(now_s, cpu_s))
        governor.effort(now_s, cpu_s, 0)
    assert [size < sizes[0] for size in sizes] == [False] * 3 + [True] * 2 + [False] * 2


@pytest.mark.parametrize(("backlog_s", "effort"), [(1.99, 0), (2, 1), (3.99, 1), (4, 2)])
def test_a_backlog_steps_down_at_two_seconds_and_at_four(backlog_s, effort):
    assert Governor(None, 0, 0).effort(1, 0, backlog_s) == effort


@pytest.mark.parametrize(("cost_s", "effort"), [(1.37, 0), (1.375, 1), (2.12, 1), (2.125, 2)])
def test_the_effort_falls_at_55_and_85_percent_with_the_last_cost_expected_again(cost_s, effort):
    assert Governor(0.5, 100, 7).effort(101, 7 + cost_s, 0) == effort


@pytest.mark.parametrize(("now_s", "has_room"), [(110.9, False), (111, True)])
def test_a_cost_is_forgotten_after_ten_seconds(now_s, has_room):
    governor = Governor(0.1, 100, 7)
    for at_s in (100.5, 100.75):
        governor.effort(at_s, 7, 0)
    for at_s in (101, now_s):
        governor.effort(at_s, 8, 0)
    assert governor.has_room(8) is has_room


def test_the_room_ends_at_four_fifths_of_the_allowance():
    governor = Governor(0.5, 100, 7)
    assert (governor.has_room(10.99), governor.has_room(11)) == (True, False)


@pytest.mark.parametrize(("cost_s", "backlog_s", "effort"), [(0.99, 0.99, 0), (1, 0, 1), (0, 1, 1)])
def test_calm_is_under_40_percent_of_the_allowance_and_a_second_late(cost_s, backlog_s, effort):
    governor = Governor(0.5, 100, 0)
    governor.effort(101, 0, 2)
    assert governor.effort(111, cost_s, backlog_s) == effort


def wait_after_a_backlog(governor, at_s):
    """Step down by one rung at `at_s`, and count the seconds until the full effort is back."""
    assert governor.effort(at_s, 0, 2) == Effort.REDUCED
    return next(s for s in range(1, 999) if governor.effort(at_s + s, 0, 0) == Effort.FULL)


def waits(stays_s):
    """The wait after each stay at the full effort."""
    governor, now_s, waits_s = Governor(None, 1000, 0), 1000, []
    for stay_s in stays_s:
        waits_s.append(wait_after_a_backlog(governor, now_s + stay_s))
        now_s += stay_s + waits_s[-1]
    return waits_s


def test_each_step_up_that_fails_doubles_the_wait_to_at_most_160_s():
    assert waits([1] * 7) == [10, 20, 40, 80, 160, 160, 160]


def test_a_step_up_that_holds_for_over_160_s_resets_the_wait():
    assert waits([1, 1, 160, 161]) == [10, 20, 40, 10]


def test_two_steps_down_in_a_row_are_undone_one_rung_every_ten_seconds():
    governor = Governor(None, 100, 0)
    governor.effort(101, 0, 2)
    governor.effort(102, 0, 4)
    efforts = [governor.effort(now_s, 0, 0) for now_s in (111.9, 112, 121.9, 122, 200)]
    assert efforts == [2, 1, 1, 0, 0]


@pytest.mark.parametrize(("budget", "busy_s"), [(None, 0.2), (0.5, 0.2), (0.05, 0.1)])
def test_busy_is_over_a_tenth_of_a_core_or_over_a_smaller_budget(budget, busy_s):
    governor = Governor(budget, 100, 7)
    assert governor.batch_bytes(102, 7 + busy_s - 0.01) == 1 << 20
    assert governor.batch_bytes(102, 7 + busy_s + 0.01) == 1 << 16


def test_after_a_long_batch_only_that_batch_s_cost_counts_as_recent():
    governor = Governor(None, 100, 0)
    governor.effort(101, 1, 0)
    assert (governor.batch_bytes(105, 1.1), governor.batch_bytes(105, 1.3)) == (1 << 20, 1 << 16)


def test_a_step_up_is_tried_on_small_batches_for_two_seconds():
    governor = Governor(None, 100, 0)
    governor.effort(101, 0, 2)
    assert governor.batch_bytes(101.5, 0) == 1 << 20
    governor.effort(111, 0, 0)
    assert (governor.batch_bytes(112.9, 0), governor.batch_bytes(113, 0)) == (1 << 16, 1 << 20)
