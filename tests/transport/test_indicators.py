"""TR 101 290, on streams with a PCR every 40 ms."""

import pytest

from probe.transport.counters import TransportCounters
from probe.transport.demux import Demux
from tests.support.mux import (
    AUDIO,
    H264,
    MP2,
    PMT,
    VIDEO,
    Mux,
    demux,
    pat,
    pes,
    pmt,
    scrambled,
    section,
)

STEP = 40 * 27_000
WRAP = 300 << 33
PAT_SECTION, PMT_SECTION = pat({1: PMT}), pmt(streams=[(H264, VIDEO), (MP2, AUDIO)])


def stream(steps, *, pcr=lambda n: n * STEP, splice_at=None, mux=None, **missing):
    """`missing` names a part, and the steps that lack it."""
    mux, packets = mux or Mux(), []
    for n in range(steps):
        absent = {part for part, where in missing.items() if n in where}
        packets += [] if "pat" in absent else mux.table(0, PAT_SECTION)
        packets += [] if "pmt" in absent else mux.table(PMT, PMT_SECTION)
        packets += [] if "clock" in absent else mux.packet(VIDEO, pcr=pcr(n), splice=n == splice_at)
        packets += mux.unit(VIDEO, pes(b"picture", None if "pts" in absent else n * 3600))
        packets += [] if "audio" in absent else mux.unit(AUDIO, pes(b"sound", n, stream_id=0xC0))
    return packets


@pytest.mark.parametrize(
    ("missing", "faults"),
    [
        ({}, {}),
        ({"pat": range(5, 16)}, {}),
        ({"pat": range(5, 19)}, {"pat_errors": 1}),
        ({"pat": range(5, 40)}, {"pat_errors": 2}),
        ({"pmt": range(5, 19)}, {"pmt_errors": 1}),
        ({"pts": range(5, 21)}, {}),
        ({"pts": range(5, 25)}, {"pts_errors": 1}),
        ({"clock": [5]}, {}),
        ({"clock": [5, 6]}, {"pcr_repetition_errors": 1, "pcr_discontinuity_errors": 1}),
        ({"clock": range(40), "pat": range(1, 40)}, {}),
    ],
)
def test_an_absence_counts_once_it_passes_its_limit(missing, faults):
    assert demux(stream(40, **missing)).faults == faults


def test_absent_audio_is_a_pid_error_unless_the_input_is_filtered():
    packets = stream(135, audio=range(135))
    assert demux(packets).faults == {"pid_errors": 1, "pts_errors": 7}
    reader = Demux()
    reader.pass_only(frozenset({0, PMT, VIDEO}))
    reader.feed(b"".join(packets))
    assert reader.take_counters() == TransportCounters(packets=len(packets))


def test_a_pid_that_the_filter_drops_for_a_while_returns_without_an_error():
    packets, reader = stream(120), Demux()
    third, every = len(packets) // 3, frozenset({0, PMT, VIDEO, AUDIO})
    for number, pids in enumerate((every, frozenset({0, AUDIO}), every)):
        reader.pass_only(pids)
        part = packets[number * third : (number + 1) * third]
        reader.feed(b"".join(p for p in part if int.from_bytes(p[1:3]) & 0x1FFF in pids))
    counters = reader.take_counters()
    assert counters == TransportCounters(packets=counters.packets)


def test_the_pcr_may_wrap():
    assert demux(stream(20, pcr=lambda n: (n - 10) * STEP % WRAP)).faults == {}


@pytest.mark.parametrize("jump", [-3 * STEP, 3600 * 25 * STEP])
def test_a_pcr_jump_is_one_error_unless_signalled_and_no_time_passes(jump):
    def pcr(n):
        return n * STEP + jump * (n >= 10)

    assert demux(stream(20, pcr=pcr, pat=range(8, 12))).faults == {"pcr_discontinuity_errors": 1}
    assert demux(stream(20, pcr=pcr, splice_at=10)).faults == {}


def test_an_interruption_forgets_the_clock():
    packets, reader = stream(60), Demux()
    reader.feed(b"".join(packets[:50]))
    reader.interrupt()
    reader.feed(b"".join(packets[250:]))
    assert reader.take_counters() == TransportCounters(packets=100)
    assert reader.take_counters() == TransportCounters()


def test_wrong_and_scrambled_tables_count():
    mux = Mux()
    packets = mux.tables() + mux.table(0, PMT_SECTION) + mux.table(1, PAT_SECTION)
    result = demux(packets + [scrambled(packet) for packet in mux.tables()])
    assert result.faults == {"pat_errors": 2, "pmt_errors": 1, "cat_errors": 1}


@pytest.mark.parametrize(
    ("pid", "table"), [(1, 1), (0x10, 0x40), (0x11, 0x4A), (0x12, 0x4E), (0x12, 0x6F), (0x14, 0x73)]
)
def test_a_bad_crc_counts_in_every_listed_table(pid, table):
    mux, good = Mux(), section(table, 1, bytes(400))
    packets = mux.table(pid, good) + mux.table(pid, good[:300] + b"!" + good[301:])
    assert demux(packets + mux.table(pid, good)).faults == {"crc_errors": 1}


def test_the_time_table_has_no_crc_to_fail():
    mux = Mux()
    assert demux(mux.tables() + mux.table(0x14, b"\x70\x70\x05" + bytes(5))).faults == {}


@pytest.mark.parametrize(("with_cat", "faults"), [(False, {"cat_errors": 2}), (True, {})])
def test_scrambling_needs_a_cat(with_cat, faults):
    mux = Mux()
    packets = mux.table(1, section(1, 0xFFFF, b"")) if with_cat else []
    packets += stream(260, pcr=lambda n: n * 2 * STEP, mux=mux)
    audio = AUDIO.to_bytes(2)[1]
    assert (
        demux([scrambled(p) if p[2] == audio and p[1] & 1 else p for p in packets]).faults == faults
    )


def test_counters_add_field_by_field():
    total = TransportCounters(5, cat_errors=1) + TransportCounters(7, 2, cat_errors=3)
    assert total == TransportCounters(12, 2, cat_errors=4)


@pytest.mark.parametrize("chunk", [188 * 8, 188 * 100])
def test_a_pcr_jump_before_any_table_counts_however_the_input_is_cut(chunk):
    mux, reader = Mux(), Demux()
    packets = mux.video(0, 7) + mux.packet(VIDEO, pcr=27_000_000 * 60)
    data = b"".join(packets + mux.packet(VIDEO, pcr=0) + mux.video(1, 7))
    for start in range(0, len(data), chunk):
        reader.feed(data[start : start + chunk])
    assert reader.take_counters().pcr_discontinuity_errors == 1
