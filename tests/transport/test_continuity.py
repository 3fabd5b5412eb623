import pytest
from hypothesis import given
from hypothesis import strategies as st

from probe.transport.demux import Demux
from tests.support.mux import AUDIO, HEADER, VIDEO, Mux, demux, flagged, picture


def three_pictures(packets=4):
    mux = Mux()
    return mux.tables(), [mux.video(index, packets) for index in range(3)]


@pytest.mark.parametrize("count", [1, 7, 14, 15])
def test_lost_packets_leave_a_gap_where_they_were(count):
    head, (a, b, c) = three_pictures(20)
    result = demux(head + a + b[:2] + b[2 + count :] + c)
    at = 2 * 184 - HEADER
    assert result.gaps == [[], [(at, 184 * count)], []]
    assert result.pes[1].data == picture(20, 1)[:at] + picture(20, 1)[at + 184 * count :]
    assert result.faults == {"continuity_errors": 1}


def test_loss_before_a_start_belongs_to_the_pes_that_ends():
    head, (a, b, c) = three_pictures()
    assert demux(head + a[:-1] + b + c).gaps == [[(3 * 184 - HEADER, 184)], [], []]


def test_a_lost_start_joins_two_pictures_across_the_gap():
    head, (a, b, c) = three_pictures()
    result = demux(head + a + b[1:] + c)
    assert result.gaps == [[(4 * 184 - HEADER, 184)], []]
    assert result.pes[0].data == picture(4, 0) + picture(4, 1)[184 - HEADER :]


@pytest.mark.parametrize(("copies", "errors"), [(2, 0), (3, 1), (4, 2)])
def test_copies_are_dropped_and_only_one_is_legal(copies, errors):
    head, (a, b, c) = three_pictures()
    result = demux(head + a + b[:1] * copies + b[1:] + c)
    assert result.events == demux(head + a + b + c).events
    assert result.counters.continuity_errors == errors


def test_a_copy_may_carry_another_pcr():
    head, (a, b, _) = three_pictures()
    twins = [Mux().packet(AUDIO, b"sound", pcr=pcr)[0] for pcr in (0, 999)]
    assert demux(head + a + twins + b).faults == {}


def test_null_packets_and_those_without_payload_do_not_count():
    mux = Mux()
    packets = mux.tables() + mux.video(0) + mux.packet(VIDEO, pcr=0) * 3
    packets += Mux().packet(0x1FFF, bytes(184)) * 4 + mux.video(1)
    result = demux(packets)
    assert result.faults == {}
    assert [pes.data for pes in result.pes] == [picture(4, 0), picture(4, 1)]


def test_the_discontinuity_flag_excuses_a_jump():
    mux = Mux()
    packets = mux.tables() + mux.video(0)
    mux.counters[VIDEO] += 5
    result = demux(packets + mux.packet(VIDEO, splice=True) + mux.video(1))
    assert result.faults == {}
    assert result.gaps == [[], []]


@pytest.mark.parametrize("count", [1, 15, 16, 17, 32])
def test_flagged_packets_leave_a_gap_even_when_the_counter_comes_full_circle(count):
    head, (a, b, c) = three_pictures(40)
    b[2 : 2 + count] = map(flagged, b[2 : 2 + count])
    result = demux(head + a + b + c)
    assert result.gaps == [[], [(2 * 184 - HEADER, 184 * count)], []]
    assert result.faults == {"transport_errors": count, "continuity_errors": 1}


@pytest.mark.parametrize(("count", "kept"), [(1, 1), (16, 16), (20, 16)])
def test_flagged_payloads_go_with_their_gap_up_to_a_limit(count, kept):
    head, (a, b, c) = three_pictures(40)
    b[2 : 2 + count] = map(flagged, b[2 : 2 + count])
    (gap,) = demux(head + a + b + c).pes[1].gaps
    assert gap.corrupt == picture(40, 1)[gap.offset :][: 184 * kept]


def test_a_flagged_start_spares_the_picture_before_it():
    head, (a, b, c) = three_pictures()
    result = demux([*head, *a, flagged(b[0]), *b[1:], *c])
    assert result.gaps == [[], [(0, 184)], []]
    assert [pes.pts for pes in result.pes] == [0, None, 7200]
    assert result.pes[1].data == picture(4, 1)[184 - HEADER :]


def test_a_flagged_run_across_a_start_is_shared_between_the_pictures():
    head, (a, b, c) = three_pictures()
    result = demux([*head, *a[:3], *map(flagged, a[3:] + b[:2]), *b[2:], *c])
    assert result.gaps == [[(3 * 184 - HEADER, 184)], [(0, 2 * 184)], []]


def test_the_pid_of_a_flagged_packet_is_not_trusted():
    head, (a, b, c) = three_pictures()
    impostor = flagged(Mux().video(9)[0])
    assert demux([*head, *a, *b[:2], impostor, *b[2:], *c]).gaps == [[], [], []]
    b[2] = flagged(b[2][:2] + b"\x55" + b[2][3:])
    assert demux(head + a + b + c).gaps == [[], [(2 * 184 - HEADER, 184)], []]


def test_input_that_the_probe_lost_is_not_charged_to_the_stream():
    head, (a, b, c) = three_pictures(8)
    reader = Demux()
    events = reader.feed(b"".join(head + a[:6])[:-50]) + reader.interrupt()
    events += reader.feed(b"".join(b[3:] + c)[70:]) + reader.finish()
    assert [(pes.pts, pes.gaps, pes.unfinished) for pes in events[2:]] == [
        (0, (), True),
        (7200, (), True),
    ]
    assert events[-1].data == picture(8, 2)
    counters = reader.take_counters()
    assert (counters.continuity_errors, counters.sync_losses) == (0, 0)


# A run of 16 lost packets would bring the counter full circle.
BURSTS = st.lists(st.sampled_from(["lost", "flagged"]), min_size=1, max_size=15)


@given(st.lists(st.tuples(st.integers(1, 12), BURSTS), min_size=1, max_size=15))
def test_gaps_account_for_every_lost_byte(runs):
    mux = Mux()
    head, video = mux.tables(), mux.videos(12, packets=9)
    fates = [fate for intact, burst in runs for fate in ["kept"] * intact + burst]
    fates = fates[: len(video) - 1]
    fates += ["kept"] * (len(video) - len(fates))
    sent = list(zip(video, fates, strict=True))
    packets = [flagged(p) if fate == "flagged" else p for p, fate in sent if fate != "lost"]
    kept = [p for p, fate in sent if fate == "kept"]
    result = demux(head + packets)
    assert sum(lost for gaps in result.gaps for _, lost in gaps) == 184 * (len(video) - len(kept))
    assert b"".join(pes.data for pes in result.pes) == b"".join(
        p[4 + HEADER * (p[1] >> 6) :] for p in kept
    )
