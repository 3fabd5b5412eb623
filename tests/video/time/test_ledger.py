"""A lost frame counts once, whoever reports it."""

import pytest

from probe.video.time.ledger import Ledger

PERIOD_S = 0.04


def after_absence(absent, found=0, arrived_between=0, ledger=None):
    ledger = ledger or Ledger()
    for _ in range(found):
        ledger.note_found()
    for _ in range(arrived_between):
        ledger.note_arrived()
    ledger.note_absent(absent, before_s=10)
    ledger.reconcile(PERIOD_S)
    return ledger


@pytest.mark.parametrize(
    ("absent", "found", "owed"),
    [(30, 0, 30), (30, 9, 21), (30, 10, 0), (100, 100, 0), (130, 100, 0), (150, 100, 50)],
)
def test_the_clock_adds_to_the_timestamps_only_what_the_buffer_cannot_explain(absent, found, owed):
    assert after_absence(absent, found).take_owed(None) == owed


@pytest.mark.parametrize(("arrived_between", "owed"), [(8, 0), (9, 100)])
def test_frames_that_were_found_long_before_are_another_loss(arrived_between, owed):
    assert after_absence(100, 100, arrived_between).take_owed(None) == owed


def test_what_is_owed_comes_once_and_just_before_the_frame_that_ended_the_absence():
    ledger = after_absence(30)
    assert [ledger.take_owed(shown_s) for shown_s in (9.9, 10, 10.1)] == [0, 30, 0]


def test_each_charge_goes_on_where_the_last_ended():
    ledger = Ledger()
    charges = [ledger.charge(4, until_s, PERIOD_S) for until_s in (6.01, 6.01, 5, 7.03)]
    assert charges == [50, 0, 0, 26]


def test_a_charge_is_a_credit_against_frames_that_are_found_or_absent():
    ledger = Ledger()
    ledger.charge(4, 6, PERIOD_S)
    assert ledger.less_credit(20) == 0
    assert after_absence(100, ledger=ledger).take_owed(None) == 70


@pytest.mark.parametrize(("shown_s", "shown", "counted"), [(5.9, 99, 0), (7, 16, 0), (7, 17, 20)])
def test_a_credit_lapses_once_the_video_has_gone_on_past_its_time(shown_s, shown, counted):
    ledger = Ledger()
    ledger.charge(4, 6, PERIOD_S)
    for _ in range(shown):
        ledger.take_owed(shown_s)
    assert ledger.less_credit(20) == counted
