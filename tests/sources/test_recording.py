import io
import os
import struct
import sys
import threading

import pytest

from probe.errors import MissingExtraError, ProbeError
from probe.sources.recording import open_recording
from tests.support.captures import ethernet, ipv4, ipv6, pcap, pcapng, udp
from tests.support.mux import Mux, demux

MUX = Mux()
STREAM = b"".join(MUX.tables() + MUX.videos(10, packets=40))
DATAGRAMS = [STREAM[at : at + 1316] for at in range(0, len(STREAM), 1316)]
OTHER = b"\0\0\0\x18ftypmp42" + bytes(range(256)) * 400


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "input"
        path.write_bytes(content)
        with open_recording(str(path)) as recording:
            assert (recording.is_transport, recording.size) == (True, len(content))
            return b"".join(recording.chunks())

    return read


def test_a_file_is_read_whole(read):
    assert read(STREAM) == STREAM


def test_another_format_is_left_at_its_start(tmp_path):
    (tmp_path / "clip").write_bytes(OTHER)
    with open_recording(str(tmp_path / "clip")) as recording:
        assert (recording.is_transport, recording.position) == (False, 0)
        assert recording.file.read() == OTHER
        assert recording.position == len(OTHER)


@pytest.mark.parametrize("content", [STREAM, OTHER], ids=["transport", "other"])
@pytest.mark.parametrize("as_stdin", [False, True])
def test_a_pipe_gives_its_first_bytes_back(tmp_path, monkeypatch, content, as_stdin):
    path = tmp_path / "fifo"
    os.mkfifo(path)
    threading.Thread(target=path.write_bytes, args=(content,), daemon=True).start()
    with io.TextIOWrapper(path.open("rb") if as_stdin else io.BytesIO()) as stdin:
        monkeypatch.setattr(sys, "stdin", stdin)
        with open_recording("-" if as_stdin else str(path)) as recording:
            assert (recording.is_transport, recording.size) == (content is STREAM, None)
            data = b"".join(recording.chunks()) if content is STREAM else recording.file.read()
            assert (data, recording.position) == (content, len(content))


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("absent", "No such file"),
        ("empty", "is empty"),
        (".", "is a directory"),
        ("udp://x", "run"),
    ],
)
def test_unusable_input_is_named(tmp_path, monkeypatch, name, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "empty").touch()
    with pytest.raises(ProbeError, match=message), open_recording(name):
        pass


@pytest.mark.parametrize("capture", [pcap, pcapng, lambda *args: pcap(*args, order=">")])
@pytest.mark.parametrize(
    ("link", "wrap"),
    [
        (1, ethernet),
        (1, lambda data: b"\2" * 12 + b"\x81\0\0\5\x08\0" + ipv4(data)),
        (1, lambda data: b"\2" * 12 + b"\x86\xdd" + ipv6(data)),
        (113, lambda data: bytes(14) + b"\x08\0" + ipv4(data)),
        (276, lambda data: b"\x08\0" + bytes(18) + ipv4(data)),
        (101, ipv6),
        (0, lambda data: b"\2\0\0\0" + ipv4(data)),
    ],
)
def test_udp_is_found_on_every_link_type(read, capture, link, wrap):
    frames = [b"junk", wrap(udp(b"Good day" * 47, 53)), *(wrap(udp(data)) for data in DATAGRAMS)]
    assert read(capture(frames, link)) == STREAM


def test_rtp_is_put_in_order(read):
    rtp = [struct.pack(">BBHII", 0x80, 33, n, 0, 1) + data for n, data in enumerate(DATAGRAMS)]
    rtp[3], rtp[5] = rtp[5], rtp[3]
    assert read(pcap(ethernet(udp(data)) for data in rtp)) == STREAM


def test_the_first_flow_is_taken_and_the_other_named_once(read, caplog):
    frames = [ethernet(udp(data, port)) for data in DATAGRAMS for port in (5000, 6000)]
    assert read(pcap(frames)) == STREAM
    assert caplog.text.count("192.0.2.1 to 239.0.0.1 port 6000") == 1


@pytest.mark.parametrize("capture", [pcap, pcapng])
@pytest.mark.parametrize("cut", [10, 845, 1000])
def test_a_truncated_capture_gives_its_whole_datagrams(read, capture, cut):
    data = read(capture([ethernet(udp(data)) for data in DATAGRAMS[:-1]])[:-cut])
    assert data == b"".join(DATAGRAMS[:-2])


def test_an_absurd_record_length_ends_the_capture(read, caplog):
    assert read(pcap([ethernet(udp(DATAGRAMS[0]))]) + b"\xff" * 99) == DATAGRAMS[0]
    assert "broken record" in caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (pcap([ethernet(udp(b"hello"))]), "no transport stream"),
        (pcap([], link=105), "link type 105"),
        (pcap([])[:10], "broken capture header"),
        (pcapng([])[:30], "broken capture header"),
    ],
)
def test_a_useless_capture_is_refused(read, content, message):
    with pytest.raises(ProbeError, match=message):
        read(content)


def test_a_capture_without_dpkt_names_the_extra(read, monkeypatch):
    monkeypatch.delitem(sys.modules, "probe.sources.capture", raising=False)
    monkeypatch.setitem(sys.modules, "dpkt", None)
    with pytest.raises(MissingExtraError, match="'pcap'"):
        read(pcap([]))


def test_a_real_capture_of_rtp_on_a_vlan_is_read(read, corpus):
    result = demux(read((corpus / "captures" / "rtp_vlan_tiny.pcap").read_bytes()))
    assert (result.counters.packets, result.faults) == (16 * 7, {})
