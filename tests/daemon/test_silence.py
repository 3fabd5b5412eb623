import pytest

from probe.daemon.silence import Silence


def test_a_pause_up_to_the_timeout_is_no_lost_signal():
    silence = Silence(2, 100)
    silence.lasts_until(102)
    assert (silence.lost, silence.take_seconds()) == (False, 0)


def test_a_longer_pause_counts_from_its_start():
    silence = Silence(2, 100)
    silence.hear(101)
    silence.lasts_until(103.5)
    assert (silence.lost, silence.take_seconds()) == (True, 2.5)


def test_the_seconds_of_a_lost_signal_add_up():
    silence = Silence(2, 100)
    for now_s in (103, 104, 105):
        silence.lasts_until(now_s)
    assert (silence.lost, silence.take_seconds()) == (True, 5)


def test_seconds_are_handed_over_once():
    silence = Silence(2, 100)
    silence.lasts_until(103)
    assert (silence.take_seconds(), silence.take_seconds()) == (3, 0)
    silence.lasts_until(104)
    assert silence.take_seconds() == 1


def test_a_time_before_one_already_counted_changes_nothing():
    silence = Silence(2, 100)
    for now_s in (105, 104, 106):
        silence.lasts_until(now_s)
    assert silence.take_seconds() == 6


def test_input_ends_an_outage_and_the_next_has_its_own_timeout():
    silence = Silence(2, 100)
    silence.lasts_until(103)
    silence.hear(110)
    silence.lasts_until(112)
    assert not silence.lost
    silence.lasts_until(114)
    assert (silence.lost, silence.take_seconds()) == (True, 3 + 4)


@pytest.mark.parametrize(("reserve_s", "silent_s"), [(1, 9), (6, 3), (7, 0)])
def test_a_pause_starts_when_a_burst_has_been_played(reserve_s, silent_s):
    silence = Silence(2, 100)
    silence.hear(100, reserve_s)
    silence.lasts_until(109)
    assert silence.take_seconds() == silent_s


def test_the_last_burst_of_an_input_that_has_failed_excuses_nothing():
    silence = Silence(2, 100)
    silence.hear(100, 6)
    assert silence.is_between_bursts(103)
    silence.drop_reserve()
    silence.lasts_until(103)
    assert (silence.is_between_bursts(103), silence.take_seconds()) == (False, 3)
