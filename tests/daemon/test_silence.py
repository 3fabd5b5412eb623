from probe.daemon.silence import Silence


def test_a_pause_up_to_the_timeout_is_no_lost_signal():
    silence = Silence(2, 100)
    assert (silence.lasts_until(102), silence.lost, silence.take_seconds()) == (False, False, 0)


def test_a_longer_pause_counts_from_its_start():
    silence = Silence(2, 100)
    silence.hear(101)
    assert (silence.lasts_until(103.5), silence.lost, silence.take_seconds()) == (True, True, 2.5)


def test_a_lost_signal_is_announced_once_and_its_seconds_add_up():
    silence = Silence(2, 100)
    assert [silence.lasts_until(now_s) for now_s in (103, 104, 105)] == [True, False, False]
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


def test_input_ends_an_outage_and_the_next_is_announced_again():
    silence = Silence(2, 100)
    silence.lasts_until(103)
    silence.hear(110)
    assert (silence.lost, silence.lasts_until(112), silence.lasts_until(114)) == (
        False,
        False,
        True,
    )
    assert silence.take_seconds() == 3 + 4
