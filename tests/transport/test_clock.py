"""The multiplex's time, on streams with a frame, a PCR and a sound packet every 40 ms."""

import math

import pytest

from probe.transport.demux import Demux
from probe.transport.records import Pes
from tests.support.mux import AUDIO, H264, MP2, PMT, VIDEO, Mux, demux, pat, pes, pmt

CLOCK, OTHER_CLOCK = 0x102, 0x202
STEP_S = 0.04


def steps(count, *, jump_s=0, jump_at=50, signalled=False, other=False, **missing):
    """The packets of each step. `missing` names a part, and the steps at which it is not sent."""
    mux = Mux()
    for n in range(count):
        ticks = round((n * STEP_S + jump_s * (n >= jump_at) + 100) * 90_000)
        splice = signalled and n == jump_at
        parts = {
            "pat": lambda: mux.table(0, pat({1: PMT})),
            "pmt": lambda: mux.table(PMT, pmt(1, [(H264, VIDEO), (MP2, AUDIO)], CLOCK)),
            "pcr": lambda t=ticks, s=splice: mux.packet(CLOCK, pcr=300 * t, splice=s),
            "other": lambda n=n: mux.packet(OTHER_CLOCK, pcr=n * 1_080_000) if other else [],
            "audio": lambda t=ticks: mux.unit(AUDIO, pes(b"sound" * 4, t, stream_id=0xC0)),
            "video": lambda t=ticks: mux.unit(VIDEO, pes(b"picture" * 4, t)),
        }
        yield [p for name, make in parts.items() if n not in missing.get(name, ()) for p in make()]


def recorded(sent, lost=()):
    return demux([packet for n, step in enumerate(sent) if n not in lost for packet in step])


def played(sent, arrival_s, batch=1):
    """The last frame's moment, and the counters. A step with no arrival time is lost."""
    reader, events, waiting = Demux(), [], []
    for n, step in enumerate(sent):
        if arrival_s(n) is not None:
            waiting += step
            if n % batch == 0 or arrival_s(n + 1) is None or arrival_s(n - 1) is None:
                events += reader.feed(b"".join(waiting), arrival_s(n))
                waiting = []
    return [each.moment for each in events if isinstance(each, Pes)][-1], reader.take_counters()


def time_of(result):
    return result.moments[-1].time_s


ALL = range(200)


@pytest.mark.parametrize(
    "missing",
    [
        {},
        {"pcr": ALL},
        {"pcr": ALL, "audio": ALL},
        {"pcr": range(20, 150)},
        {"pcr": range(20, 150), "audio": range(20, 150)},
        {"pcr": range(20, 150), "video": range(20, 150)},
        {"pcr": [n for n in ALL if n % 10]},
    ],
)
def test_time_passes_while_any_witness_is_alive(missing):
    assert time_of(recorded(steps(200, **missing))) == pytest.approx(199 * STEP_S, abs=0.13)


def test_a_pcr_that_is_stuck_does_not_stop_the_clock():
    stuck = Mux().packet(CLOCK, pcr=27_000_000)
    sent = [step + stuck for step in steps(200, pcr=ALL)]
    assert time_of(recorded(sent)) == pytest.approx(199 * STEP_S, abs=0.13)


def test_live_video_that_goes_on_without_its_pcr_has_not_stalled():
    moment, _ = played(steps(200, pcr=range(20, 200), audio=ALL), lambda n: n * STEP_S)
    assert (moment.time_s, moment.stalled_s) == (pytest.approx(198 * STEP_S, abs=0.13), 0)


def test_another_service_tells_the_time_when_all_of_this_one_has_gone():
    gone = dict.fromkeys(("pcr", "audio", "video"), range(20, 190))
    result = recorded(steps(200, other=True, **gone))
    assert time_of(result) == pytest.approx(199 * STEP_S, abs=0.13)
    assert result.counters.pid_errors == 2


@pytest.mark.parametrize("missing", [{"pcr": ALL}, {"pcr": ALL, "audio": ALL}])
@pytest.mark.parametrize(("pause", "errors"), [(10, 0), (20, 1)])
def test_a_late_table_is_noticed_with_no_pcr(missing, pause, errors):
    result = recorded(steps(200, pat=range(100, 100 + pause), **missing))
    assert result.counters.pat_errors == errors


@pytest.mark.parametrize("jump_s", [0.6, 2, 9, 20, 4000, -2])
@pytest.mark.parametrize("signalled", [False, True])
def test_a_jump_with_nothing_lost_takes_no_time_and_times_nothing_out(jump_s, signalled):
    result = recorded(steps(100, jump_s=jump_s, signalled=signalled, pat=range(45, 55)))
    assert time_of(result) == pytest.approx(99 * STEP_S, abs=0.05)
    assert not result.faults.keys() - {"pcr_discontinuity_errors", "pcr_repetition_errors"}


@pytest.mark.parametrize("lost", [30, 300])
def test_a_jump_at_a_loss_is_an_outage(lost):
    result = recorded(steps(lost + 100), lost=range(50, 50 + lost))
    assert time_of(result) == pytest.approx((lost + 99) * STEP_S)
    assert result.moments[-1].jumped_s == pytest.approx(lost * STEP_S, abs=0.05)


def test_a_loss_that_shows_just_after_the_jump_confirms_it():
    tables_late = {"pat": range(45, 84), "pmt": range(45, 84)}
    result = recorded(steps(130, **tables_late), lost=range(50, 80))
    assert time_of(result) == pytest.approx(129 * STEP_S, abs=0.05)


def test_a_recording_does_not_bound_the_time_that_may_have_passed():
    assert {each.behind_s for each in recorded(steps(20)).moments} == {math.inf}


def without_step(sent, number):
    """So that the counters break there."""
    return [step for n, step in enumerate(sent) if n != number]


@pytest.mark.parametrize("batch", [1, 25])
@pytest.mark.parametrize("jump_s", [0.9, 20])
def test_live_a_jump_at_a_loss_takes_no_time_if_the_input_has_not_paused(jump_s, batch):
    sent = without_step(steps(102, jump_s=jump_s, jump_at=55), 54)
    moment, counters = played(sent, lambda n: n * STEP_S, batch)
    assert moment.time_s == pytest.approx(4, abs=0.13)
    assert (counters.pat_errors, counters.pts_errors) == (0, 0)


@pytest.mark.parametrize("jump_s", [0, -50, 4000], ids=["same base", "earlier", "later"])
@pytest.mark.parametrize("lost", [75, 80], ids=["counters break", "counters wrap"])
def test_live_an_outage_lasts_as_long_as_the_input_was_away(jump_s, lost):
    sent = steps(200, jump_s=jump_s)
    moment, _ = played(sent, lambda n: None if 50 <= n < 50 + lost else n * STEP_S)
    assert (moment.time_s, moment.stalled_s) == (pytest.approx(198 * STEP_S, abs=0.05), 0)


def test_input_that_stops_and_stays_late_has_stalled():
    moment, _ = played(steps(150), lambda n: n * STEP_S + 3 * (n >= 50))
    assert moment.stalled_s == pytest.approx(3, abs=0.1)
    assert moment.time_s == pytest.approx(148 * STEP_S + 3, abs=0.1)


@pytest.mark.parametrize("burst", [50, 150])
def test_input_that_comes_whole_in_bursts_has_not(burst):
    moment, counters = played(steps(601), lambda n: (n // burst * burst + n % burst / 20) * STEP_S)
    assert (moment.time_s, moment.stalled_s) == (pytest.approx(599 * STEP_S), 0)
    assert counters.pat_errors == 0


def test_input_that_comes_faster_than_it_plays_counts_as_a_recording():
    moment, _ = played(steps(400), lambda n: None if 200 <= n < 300 else n / 1000)
    assert (moment.time_s, moment.behind_s) == (pytest.approx(398 * STEP_S), math.inf)


def test_live_time_passes_with_no_witness_at_all():
    gone = dict.fromkeys(("pcr", "audio", "video"), range(20, 190))
    moment, counters = played(steps(200, **gone), lambda n: n * STEP_S)
    assert moment.time_s == pytest.approx(198 * STEP_S, abs=0.13)
    assert (counters.pid_errors, counters.pat_errors) == (2, 0)
