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
