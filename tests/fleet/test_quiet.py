"""Receivers that merge their clean intervals, as the roster sees them."""

import random

import pytest

from probe.fleet.records import Status
from probe.fleet.roster import Roster, RosterLimits
from tests.support.messages import NOW, report

CLEAN = {"mos": 5, "damaged_frames": 0, "lost_frames": 0, "continuity_errors": 0}


def quiet_status(device="box", boot="first"):
    return Status(device, True, boot, interval_s=300, analysis_interval_s=10)


def merged(seq, end_s, intervals, device="box", **changes):
    sums = {"duration": 10 * intervals, "intervals": intervals, "frames": 250 * intervals}
    return report(seq, device, time=NOW + end_s, **CLEAN | sums | changes)


def seen(roster, clock, at_s):
    clock.elapsed_s = at_s
    (view,) = roster.view()
    return view.presence, [service.report.mos for service in view.services]


@pytest.mark.parametrize(("silent_after_s", "limit_s"), [(None, 330), (60, 360)])
def test_it_keeps_its_values_between_reports_and_is_missed_soon_after(
    clock, silent_after_s, limit_s
):
    roster = Roster(RosterLimits(silent_after_s), clock)
    roster.take(quiet_status())
    roster.take(report(0, **CLEAN))
    assert seen(roster, clock, 300) == ("online", [5])
    roster.take(merged(1, 300, 30))
    assert seen(roster, clock, 300 + limit_s) == ("online", [5])
    assert seen(roster, clock, 301 + limit_s) == ("silent", [])


@pytest.mark.parametrize(
    ("status", "presence"),
    [(quiet_status(boot="second"), "online"), (Status("box", True, "second", 10), "silent")],
)
def test_after_a_restart_the_new_status_sets_the_pace(roster, clock, status, presence):
    roster.take(report(0, **CLEAN))
    roster.take(status)
    roster.take(merged(1, 300, 30))
    roster.take(report(0, boot="second", **CLEAN))
    assert seen(roster, clock, 299)[0] == presence


def test_without_a_status_a_merged_report_shows_that_it_is_quiet(roster, clock):
    roster.take(merged(5, 0, 2))
    assert seen(roster, clock, 330) == ("online", [5])
    assert seen(roster, clock, 331) == ("silent", [])


def test_the_score_of_a_burst_does_not_stand_for_the_minutes_after_it(roster, clock):
    roster.take(quiet_status())
    roster.take(report(0, mos=1.5))
    assert seen(roster, clock, 30) == ("online", [1.5])
    assert seen(roster, clock, 31) == ("online", [None])


@pytest.mark.parametrize(("repeats_s", "score"), [(range(100, 150, 10), None), ((100, 140), 5)])
def test_a_clean_score_expires_while_a_fault_waits_but_not_at_reconnections(
    roster, clock, repeats_s, score
):
    roster.take(quiet_status())
    roster.take(report(0, **CLEAN))
    for clock.elapsed_s in repeats_s:
        roster.take(quiet_status())
    assert seen(roster, clock, 141) == ("online", [score])
    roster.take(report(1, **CLEAN))
    assert seen(roster, clock, 400) == ("online", [5])


def test_it_is_awaited_until_its_first_report_or_its_silence(roster, clock):
    for device in ("reports", "dead"):
        roster.take(quiet_status(device))
    roster.take(Status("plain", True, "first", 10))
    assert [each.is_awaited for each in roster.view()] == [True, True, False]
    clock.elapsed_s = 331
    roster.take(merged(7, 331, 30, "reports"))
    assert not any(each.is_awaited for each in roster.view())


@pytest.mark.parametrize("services", [[1], [1, 2], [None, None]])
@pytest.mark.parametrize("seed", range(3))
def test_its_totals_and_trend_equal_those_of_a_plain_receiver(roster, clock, services, seed):
    draw, seqs, waiting = random.Random(seed), {"plain": 0, "quiet": 0}, 0

    def send(device, end_s, intervals, **fields):
        for service_id in services:
            sent = merged(seqs[device], end_s, intervals, device, service_id=service_id, **fields)
            roster.take(sent)
            seqs[device] += 1

    for end_s in range(0, 3001, 10):
        clock.elapsed_s = end_s
        is_faulty = draw.random() < 0.05 or end_s in (0, 3000)
        fault = {"mos": 2, "lost_frames": draw.randint(1, 9), "continuity_errors": 3}
        send("plain", end_s, 1, **fault if is_faulty else {})
        waiting += not is_faulty
        if waiting == 30 or (waiting and is_faulty):
            send("quiet", end_s - 10 * is_faulty, waiting)
            waiting = 0
        if is_faulty:
            send("quiet", end_s, 1, **fault)
    plain, quiet = (
        (each.totals, each.missed_reports, [(s.totals, s.trend) for s in each.services])
        for each in roster.view()
    )
    assert quiet == plain
    assert plain[0]["continuity_errors"] > 6
    assert seqs["quiet"] < seqs["plain"] / 4
