import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from probe.fleet.receiver import Moment
from probe.fleet.records import Event, Removal, Status
from probe.fleet.roster import Roster, RosterLimits
from probe.fleet.rows import rows
from tests.support.messages import NOW, report


def shown(roster, *messages):
    """The score of each service, after `messages`."""
    for message in messages:
        roster.take(message)
    return {s.report.service_id: s.report.mos for r in roster.view() for s in r.services}


def presence(roster):
    return {each.device: each.presence for each in roster.view()}


def test_a_null_score_replaces_a_good_one(roster):
    assert shown(roster, report(0, mos=5), report(1, mos=None)) == {1031: None}


def test_duplicates_and_late_reports_change_nothing(roster):
    assert shown(roster, report(5, mos=2), report(5, mos=5), report(1, mos=5)) == {1031: 2}
    assert roster.outcomes["late"] == 2
    assert roster.view()[0].services[0].totals["frames"] == 250


def test_the_backlog_of_an_earlier_boot_does_not_replace_newer_values(roster):
    backlog = report(900, boot="earlier", time=NOW - 3600, mos=5)
    assert shown(roster, report(0, mos=2), backlog) == {1031: 2}


def test_a_reboot_starts_the_sequence_again(roster):
    rebooted = report(0, boot="second", time=NOW + 100, mos=2)
    assert shown(roster, report(5), rebooted, report(6, time=NOW + 200)) == {1031: 2}


@pytest.mark.parametrize(("before", "after"), [(NOW, 30), (NOW + 10**8, NOW), (500, 30)])
def test_a_reboot_is_followed_when_either_clock_is_absurd(roster, before, after):
    messages = report(5, time=before), report(0, boot="second", time=after, mos=2)
    assert shown(roster, *messages) == {1031: 2}


def test_the_announced_boot_wins_whatever_its_clock_says(roster):
    status, rebooted = Status("box", True, "second"), report(0, boot="second", time=30, mos=2)
    assert shown(roster, status, rebooted, report(5)) == {1031: 2}
    status, behind = Status("box", True, "third"), report(0, boot="third", time=NOW - 9000, mos=1)
    assert shown(roster, report(1, boot="second"), status, behind) == {1031: 1}


def test_an_unannounced_boot_with_a_slow_clock_is_followed_after_a_silence(roster, clock):
    assert shown(roster, report(5), report(0, boot="second", time=NOW - 9000, mos=1)) == {1031: 3.5}
    clock.elapsed_s = 31
    assert shown(roster, report(3, boot="second", time=NOW - 8970, mos=2)) == {1031: 2}


def test_a_clock_that_steps_back_within_a_boot_does_no_harm(roster):
    assert shown(roster, report(0), report(1, time=NOW - 9000, mos=2)) == {1031: 2}
    assert roster.view()[0].lag_s == 9000


@pytest.mark.parametrize("service_id", [7, None])
def test_a_change_of_channel_drops_the_old_service_at_once(roster, service_id):
    assert shown(roster, report(0), report(1, service_id=service_id)) == {service_id: 3.5}


def test_the_services_of_a_multiplex_stay_while_an_interval_arrives(roster, clock):
    first = [report(n, service_id=n, time=NOW) for n in range(3)]
    assert set(shown(roster, *first, report(3, service_id=0, time=NOW + 10))) == {0, 1, 2}
    clock.elapsed_s = 3
    assert set(shown(roster, report(4, service_id=1, time=NOW + 10))) == {0, 1}
    assert roster.view()[0].totals["continuity_errors"] == 2 * 4


def test_services_of_one_interval_may_overtake_each_other(roster):
    messages = [report(n, service_id=n, time=NOW) for n in (1, 0)]
    assert set(shown(roster, *messages)) == {0, 1}


def test_the_worst_stands_for_services_with_withheld_ids(roster):
    scores = enumerate((4, 2, None, 5))
    private = [report(seq, service_id=None, time=NOW, mos=mos) for seq, mos in scores]
    assert shown(roster, *private) == {None: 2}
    assert shown(roster, report(4, service_id=None, mos=5)) == {None: 5}
    assert roster.view()[0].services[0].trend == (2, 5)


@pytest.mark.parametrize("order", [1, -1])
def test_a_good_service_does_not_hide_the_alarm_of_another_with_a_withheld_id(roster, order):
    services = [{"state": "no_video", "alarm_video_lost": True}, {"mos": 5}][::order]
    private = [report(n, service_id=None, time=NOW, **each) for n, each in enumerate(services)]
    assert shown(roster, *private) == {None: 5}
    assert roster.view()[0].services[0].alarms == ("video_lost",)
    shown(roster, report(2, service_id=None))
    assert roster.view()[0].services[0].alarms == ()


@pytest.mark.parametrize("codecs", [(None, "h264"), ("h264", None)])
def test_radio_does_not_stand_for_television_with_a_withheld_id(roster, codecs):
    for seq, codec in enumerate(codecs):
        roster.take(report(seq, service_id=None, time=NOW, state="no_signal", codec=codec))
    assert roster.view()[0].services[0].report.codec == "h264"


def test_gaps_in_the_sequence_are_counted(roster):
    shown(roster, report(5), report(8), report(1, boot="second", time=NOW + 200))
    assert roster.view()[0].missed_reports == 2 + 1


def test_a_receiver_falls_silent_by_its_own_interval_and_is_forgotten_later(roster, clock):
    shown(roster, report(device="fast"), report(device="slow", duration=60, service_id=7))
    clock.elapsed_s = 31
    assert (shown(roster), presence(roster)) == ({7: 3.5}, {"fast": "silent", "slow": "online"})
    clock.elapsed_s = 181
    assert shown(roster) == {}
    clock.elapsed_s = 86_401
    assert roster.view() == []


def test_neither_a_status_nor_a_duplicate_revives_an_expired_score(roster, clock):
    shown(roster, report())
    clock.elapsed_s = 31
    assert shown(roster, Status("box", True), report()) == {}


def test_a_repeated_status_keeps_the_service_in_view_without_its_old_score(roster, clock):
    status = Status("box", True, "first")
    shown(roster, status, report(alarm_low_mos=True))
    for clock.elapsed_s in range(10, 70, 10):
        roster.take(status)
    (row,) = rows(roster.view())
    assert (row.title, row.state, row.mos, row.alarms) == (
        "1031 Arte",
        "measuring",
        None,
        "low_mos",
    )
    clock.elapsed_s = 640
    assert shown(roster, status) == {}


@pytest.mark.parametrize("before", [Status("box", False), Status("box", True, "second")])
def test_a_status_that_is_no_repeat_keeps_nothing_in_view(roster, clock, before):
    shown(roster, Status("box", True, "first"), report())
    clock.elapsed_s = 31
    assert shown(roster, before, Status("box", True, "first")) == {}


def alarms(roster, *messages):
    shown(roster, *messages)
    return [service.alarms for service in roster.view()[0].services]


def test_an_event_shows_its_alarm_until_the_reports_have_caught_up(roster):
    raised = Event("box", 0, NOW + 20, 1031, "low_mos", True)
    assert alarms(roster, report(0), report(1, time=NOW, service_id=7), raised) == [
        ("low_mos",),
        (),
    ]
    assert alarms(roster, report(2, time=NOW + 10))[0] == ("low_mos",)
    assert alarms(roster, report(3, time=NOW + 20)) == [()]
    assert alarms(roster, raised) == [()]


def test_an_event_s_alarm_goes_when_it_is_cleared_at_a_reboot_or_in_time(roster, clock):
    raised, cleared = (Event("box", 0, NOW + 9000, None, "no_signal", up) for up in (True, False))
    assert alarms(roster, report(0), raised) == [("no_signal",)]
    assert alarms(roster, cleared) == [()]
    assert alarms(roster, raised, report(1, boot="second")) == [()]
    roster.take(raised)
    clock.elapsed_s = 601
    assert alarms(roster, report(2, boot="second")) == [()]


def test_offline_lasts_until_the_next_report_and_removal_forgets(roster):
    shown(roster, report(0), Status("box", False))
    assert presence(roster) == {"box": "offline"}
    shown(roster, report(1))
    assert presence(roster) == {"box": "online"}
    shown(roster, Removal("box"))
    assert presence(roster) == {}


def test_a_full_roster_keeps_those_that_report_and_lets_the_quiet_give_way(clock):
    roster = Roster(RosterLimits(max_services=2), clock)
    shown(roster, *(report(device=name) for name in "abc"))
    assert (list(presence(roster)), roster.outcomes["over_limit"]) == (["a", "b"], 1)
    clock.elapsed_s = 31
    assert 7 in shown(roster, report(1, device="a", service_id=7), report(device="c"))
    assert list(presence(roster)) == ["a", "c"]


def test_one_receiver_cannot_fill_the_roster(roster):
    assert len(shown(roster, *(report(n, service_id=n, time=NOW) for n in range(999)))) == 256


STEPS = st.fixed_dictionaries(
    {
        "pause_s": st.sampled_from([0] * 8 + [1, 40, 101]),
        "next_interval": st.sampled_from([False] * 4 + [True]),
        "removal": st.sampled_from([False] * 9 + [True]),
        "device": st.sampled_from("abcd"),
        "service_id": st.integers(0, 9),
    }
)


@settings(max_examples=100)
@given(limit=st.integers(1, 8), steps=st.lists(STEPS, min_size=10, max_size=60))
def test_the_limit_holds_for_any_order_of_messages_and_no_room_goes_missing(limit, steps):
    elapsed_s, time = 0, NOW
    limits = RosterLimits(max_services=limit, forget_after_s=100)
    roster = Roster(limits, lambda: Moment(elapsed_s, NOW + elapsed_s))
    for seq, step in enumerate(steps):
        elapsed_s += step["pause_s"]
        time += 10 * step["next_interval"]
        message = report(seq, step["device"], service_id=step["service_id"], time=time)
        roster.take(Removal(step["device"]) if step["removal"] else message)
        assert sum(max(1, len(each.services)) for each in roster.view()) <= limit

    elapsed_s += 101
    shown(roster, *(report(device=f"new{number}") for number in range(limit + 1)))
    assert len(roster.view()) == limit
