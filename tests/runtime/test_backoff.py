import random

import pytest

from probe.runtime.backoff import Backoff


@pytest.fixture
def longest_draws(monkeypatch):
    monkeypatch.setattr(random, "uniform", lambda _low, high: high)


def delays(backoff, count):
    return [backoff.next_delay_s() for _ in range(count)]


@pytest.mark.usefixtures("longest_draws")
def test_delays_double_up_to_the_limit_and_start_again_after_a_reset():
    backoff = Backoff(1, 6)
    assert delays(backoff, 5) == [1, 2, 4, 6, 6]
    backoff.reset()
    assert delays(backoff, 2) == [1, 2]


@pytest.mark.usefixtures("longest_draws")
def test_the_limit_holds_for_the_first_delay_too():
    assert delays(Backoff(5, 2), 2) == [2, 2]


def test_a_fleet_s_retries_are_spread_out_and_none_is_immediate():
    first = [Backoff(1, 8).next_delay_s() for _ in range(200)]
    assert 0.2 <= min(first) < 0.4
    assert 0.8 < max(first) <= 1
    assert 4 < max(delays(Backoff(1, 8), 200)) <= 8
