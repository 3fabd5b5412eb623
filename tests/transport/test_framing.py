import random

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from probe.transport.demux import Demux
from probe.transport.framing import looks_like_transport
from tests.support.mux import HEADER, Mux, demux, picture


def stream():
    mux = Mux()
    return mux.tables() + mux.videos(6)


def assert_intact(result):
    assert [pes.data for pes in result.pes] == [picture(4, index) for index in range(6)]
    assert not any(result.gaps)


@pytest.mark.parametrize(
    ("before", "after"),
    [(b"", b""), (b"\0\1\2\3", b""), (b"GG\2\3", b""), (b"\0GG\3", b""), (b"", b"G" * 16)],
)
@pytest.mark.parametrize("lead", [0, 1, 100, 187])
def test_every_framing_is_found_from_a_start_in_mid_packet(before, after, lead):
    packets = [before + packet + after for packet in Mux().videos(1, pid=0x1FFF)[:1] + stream()]
    data = b"".join(packets)[len(packets[0]) - lead :]
    result = demux(data)
    assert_intact(result)
    assert result.faults == {}
    assert result.counters.packets == 26
    assert looks_like_transport(data)


# Sync is gained on five packets, and lost where two sync bytes in a row are missing.
@given(at=st.integers(5, 25), noise=st.binary(min_size=2 * 188, max_size=2000))
@example(at=9, noise=bytes(1234))
def test_bytes_between_packets_lose_sync_and_no_video(at, noise):
    packets = stream()
    packets.insert(at, noise.replace(b"G", b"F"))
    result = demux(packets)
    assert_intact(result)
    assert result.faults == {"sync_losses": 1, "sync_byte_errors": 2}


def test_a_packet_cut_short_leaves_a_gap_and_spares_the_next():
    packets = stream()
    packets[7] = packets[7][:120]
    result = demux(packets)
    assert result.gaps == [[], [(2 * 184 - HEADER, 1)], [], [], [], []]
    assert result.pes[1].data[-2 * 184 :] == picture(4, 1)[-2 * 184 :]


def test_one_bad_sync_byte_drops_its_packet_and_keeps_sync():
    packets = stream()
    packets[7] = b"F" + packets[7][1:]
    result = demux(packets)
    assert result.gaps[1] == [(184 - HEADER, 184)]
    assert result.faults == {"sync_byte_errors": 1, "continuity_errors": 1}


def test_packets_after_a_late_loss_of_sync_are_read_at_the_end():
    packets = stream()
    packets.insert(-3, bytes(50))
    assert_intact(demux(packets))


@pytest.mark.parametrize("count", [1, 2, 5, 6])
def test_a_stream_of_a_few_packets_is_read(count):
    data = b"".join(stream()[:count])
    assert demux(data).counters.packets == count
    assert looks_like_transport(data)


def test_the_callers_buffer_may_be_reused():
    data, buffer, reader, events = b"".join(stream()), bytearray(), Demux(), []
    for at in range(0, len(data), 1316):
        buffer[:] = data[at : at + 1316]
        events += reader.feed(buffer)
        buffer.clear()
    assert events + reader.finish() == demux(data).events


@pytest.mark.parametrize(
    "head",
    [
        b"",
        b"G",
        b"G" * 65536,
        bytes(65536),
        random.Random(1).randbytes(65536),
        b"GIF89a" + bytes(182),
        b"GIF89a" + bytes(random.Random(2).choices(b"G\x10\x11\0", k=65000)),
        (b"Good morning".ljust(187) + b"\n") * 300,
        (b"Grey morning".ljust(187) + b"\n") * 300,
        b"\0\0\0\x18ftypmp42" + bytes(30000) + b"".join(stream()[:8]) + bytes(30000),
    ],
    ids=range(10),
)
def test_other_data_does_not_look_like_transport(head):
    assert not looks_like_transport(head)


def test_the_corpus_is_told_apart(corpus):
    paths = list(corpus.rglob("*.*"))
    assert {".ts", ".mp4"} <= {path.suffix for path in paths}
    for path in paths:
        with path.open("rb") as file:
            expected = path.suffix in (".ts", ".m2ts", ".pcap")
            assert looks_like_transport(file.read(65536)) == expected, path
