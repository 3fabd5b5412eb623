from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from probe.lab.streams.impair import Impairer, Impairment
from probe.pipeline import Pipeline
from probe.settings import Settings
from probe.transport.demux import Demux
from tests.support.mux import AUDIO, H264, MP2, PMT, VIDEO, Mux, flagged, pat, pmt, scrambled

NULL, TEXT, DATA, CLOCK, STRAY = 0x1FFF, 0x102, 0x103, 0x104, 0x500
TICKS_PER_ROUND = 27_000_000 // 25


def multiplex(rounds=51):
    """Two services that share their sound, at 25 rounds a second."""
    mux = Mux()
    first = ((H264, VIDEO), (MP2, AUDIO), (0x06, TEXT, b"\x59\0"), (0x0B, DATA))
    packets = mux.table(0, pat({1: PMT, 2: PMT + 1}))
    packets += mux.table(PMT, pmt(1, first, CLOCK)) + mux.table(
        PMT + 1, pmt(2, [(MP2, AUDIO)], NULL)
    )
    for index in range(rounds):
        packets += mux.packet(CLOCK, pcr=index * TICKS_PER_ROUND) + mux.video(index, 10)
        for pid in (AUDIO, AUDIO, TEXT, DATA, STRAY, NULL):
            packets += mux.packet(pid, bytes([index]))
    return packets


def census(data, size=1 << 30):
    demux = Demux()
    for at in range(0, len(data), size):
        demux.feed(data[at : at + size])
    demux.finish()
    return {each.pid: each for each in demux.take_pids()}, demux.take_counters()


def pid_of(packet):
    return int.from_bytes(packet[1:3]) & 0x1FFF


def test_the_tables_say_what_each_pid_carries_and_for_whom():
    pids, _ = census(b"".join(multiplex()))
    assert [(pid, each.carries, each.service_ids) for pid, each in pids.items()] == [
        (0, "PAT", ()),
        (VIDEO, "video", (1,)),
        (AUDIO, "audio", (1, 2)),
        (TEXT, "text", (1,)),
        (DATA, "other", (1,)),
        (CLOCK, "PCR", (1,)),
        (STRAY, None, ()),
        (PMT, "PMT", (1,)),
        (PMT + 1, "PMT", (2,)),
        (NULL, "null", ()),
    ]


def test_the_rate_is_by_the_multiplexs_clock():
    pids, _ = census(b"".join(multiplex()))
    assert pids[VIDEO].kbps == pytest.approx(10 * 25 * 188 * 8 / 1000, rel=0.005)
    assert pids[AUDIO].kbps == pytest.approx(2 * 25 * 188 * 8 / 1000, rel=0.005)


def test_without_a_clock_there_is_no_rate():
    pids, _ = census(b"".join(Mux().videos(5)))
    assert (pids[VIDEO].packets, pids[VIDEO].kbps, pids[VIDEO].carries) == (20, None, "video")


def test_each_fault_counts_for_its_own_pid():
    packets = multiplex()
    video, audio, text = ([p for p in packets if pid_of(p) == n] for n in (VIDEO, AUDIO, TEXT))
    changes = {video[20]: [], video[90]: [], audio[9]: [flagged(audio[9])], text[5]: [text[5]] * 3}
    changes |= {packet: [scrambled(packet)] for packet in video[200:230]}
    pids, _ = census(b"".join(new for old in packets for new in changes.get(old, [old])))
    faults = {
        pid: (each.continuity_errors, each.transport_errors, each.scrambled_packets)
        for pid, each in pids.items()
    }
    assert {pid: each for pid, each in faults.items() if any(each)} == {
        VIDEO: (2, 0, 30),
        AUDIO: (1, 1, 0),
        TEXT: (1, 0, 0),
    }


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(500, 20_000))
def test_the_sums_are_the_multiplexs_however_it_is_chunked(seed, size):
    impairer = Impairer(Impairment(loss_rate=0.02, corrupt_rate=0.02), seed)
    data = b"".join(impairer.apply([b"".join(multiplex(12))]))
    pids, totals = census(data, size)
    assert pids == census(data)[0]
    for name in ("packets", "continuity_errors", "transport_errors"):
        assert sum(getattr(each, name) for each in pids.values()) == getattr(totals, name)


def test_each_summary_has_its_own_period():
    packets, pipeline = multiplex(100), Pipeline(Settings(decode="never"))
    pipeline.feed(b"".join(packets[:-170]))
    pipeline.take_summary()
    pipeline.feed(b"".join(packets[-170:]))
    pids = {each.pid: each for each in pipeline.take_summary().pids}
    assert 0 not in pids
    assert (pids[VIDEO].packets, pids[VIDEO].kbps) == (100, pytest.approx(376, rel=0.01))
    assert pipeline.take_summary().pids == ()


@pytest.mark.parametrize(
    "name", ["h264_1080i_cnews_plus_scrambled.ts", "h264_1080i_arte_loss_15s.ts"]
)
def test_a_capture_agrees_with_a_plain_count(corpus, name):
    data = (corpus / "captures" / name).read_bytes()
    packets, scrambled_packets, breaks, counters = Counter(), Counter(), Counter(), {}
    for at in range(0, len(data), 188):
        pid, control = pid_of(data[at : at + 4]), data[at + 3]
        packets[pid] += 1
        scrambled_packets[pid] += control >= 0x40
        if control & 0x10 and not data[at + 1] & 0x80 and pid != NULL:
            breaks[pid] += pid in counters and (control - counters[pid]) % 16 != 1
            counters[pid] = control
    pids, _ = census(data)
    assert {pid: each.packets for pid, each in pids.items()} == packets
    assert {pid: each.scrambled_packets for pid, each in pids.items()} == scrambled_packets
    assert Counter({pid: each.continuity_errors for pid, each in pids.items()}) == breaks
