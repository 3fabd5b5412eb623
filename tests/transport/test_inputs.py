"""Input as people have it, through `analyze --json`."""

import json
import random
import struct
from collections import Counter

import av
import pytest

from probe.cli.main import main
from probe.lab.streams.demo import make_stream
from tests.support.captures import ethernet, pcap, pcapng, udp
from tests.support.mux import AUDIO, MP2, PMT, VIDEO, Mux, pat, pes, pmt, scrambled, sdt

FRAMES = 20
SDT = 0x11

STATES = {
    "h264_1080i_2prog_canal_cnews.ts": {"ok": 2},
    "h264_1080i_arte_loss_15s.ts": {"ok": 1},
    "h264_1080i_cnews_plus_scrambled.ts": {"ok": 1, "scrambled": 1},
    "h264_1080i_france4_loss_nopsi.ts": {"ok": 1},
    "h264_1080i_paff_kanald_iptv.ts": {"ok": 1},
    "h264_576i_franceinfo_loss.ts": {"ok": 1},
    "h264_no_sps_scte35.ts": {"no_pictures": 1},
    "hevc_1080p50_daserste_short.ts": {"ok": 1},
    "hevc_1080p50_dvbt2_de_slate.ts": {"ok": 1, "no_video": 10},
    "hevc_540p50_dvbt2_cz.ts": {"ok": 1, "no_video": 18},
    "mpeg2_576i_bbcnews.ts": {"ok": 1},
    "mux_20prog_h264_sd.ts": {"ok": 1, "no_pictures": 17, "no_video": 2},
    "pkt192_synthetic.m2ts": {"ok": 1},
    "pkt204_scrambled.ts": {"scrambled": 1},
    "radio_dvbt_greece_tei_heavy.ts": {"no_video": 17},
    "rtp_vlan_tiny.pcap": {},  # no table, and no start of a PES packet
    "scrambled_canalplus.ts": {"scrambled": 1},
}


def pieces(data, size=188):
    return [data[at : at + size] for at in range(0, len(data), size)]


def video_only(packets):
    return [packet for packet in packets if int.from_bytes(packet[1:3]) & 0x1FFF == VIDEO]


def in_udp(packets):
    return [ethernet(udp(datagram)) for datagram in pieces(b"".join(packets), 1316)]


def in_shuffled_rtp(packets):
    frames = [
        ethernet(udp(struct.pack(">BBHII", 0x80, 33, (65530 + n) % 65536, 0, 1) + datagram))
        for n, datagram in enumerate(pieces(b"".join(packets), 1316))
    ]
    frames[5:8] = frames[7], frames[5], frames[6], frames[5]
    return frames


FORMS = {
    "188": b"".join,
    "192": lambda packets: b"".join(n.to_bytes(4) + each for n, each in enumerate(packets)),
    "204": lambda packets: b"".join(each + each[-16:] for each in packets),
    "from mid-packet": lambda packets: packets[40][77:] + b"".join(packets),
    "pcap of UDP": lambda packets: pcap(in_udp(packets)),
    "pcapng of UDP": lambda packets: pcapng(in_udp(packets)),
    "pcap of RTP": lambda packets: pcap(in_shuffled_rtp(packets)),
    "pcapng of RTP": lambda packets: pcapng(in_shuffled_rtp(packets)),
}


@pytest.fixture(scope="module")
def packets():
    return pieces(make_stream(FRAMES, "mpeg2video"))


@pytest.fixture
def analyze(tmp_path, capsys):
    def run(content, *options, status=0):
        path = tmp_path / "input"
        path.write_bytes(content if isinstance(content, bytes) else b"".join(content))
        assert main(["analyze", str(path), "--json", "--decode", "never", *options]) == status
        output = capsys.readouterr()
        return output.err if status else json.loads(output.out)

    return run


def columns(result, *names):
    return [tuple(service[name] for name in names) for service in result["services"]]


def faults(result):
    return {name: n for name, n in result["transport"].items() if n and name != "packets"}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_an_intact_stream_is_flawless(analyze, packets, form):
    result = analyze(FORMS[form](packets))
    assert (result["transport"]["packets"], faults(result)) == (len(packets), {})
    assert columns(result, "name", "frames", "wmber") == [("Balloon", FRAMES, 1)]


@pytest.mark.parametrize("form", ["204", "pcapng of RTP"])
def test_standard_input_is_read_as_a_file_is(cli, analyze, packets, form):
    content = FORMS[form](packets)
    piped = cli("analyze", "-", "--json", "--decode", "never", input=content)
    assert json.loads(piped.stdout) == analyze(content)


@pytest.mark.parametrize("lost", [0, 3])
def test_sync_is_regained_after_noise_and_only_lost_packets_are_damage(analyze, packets, lost):
    at = packets.index(video_only(packets)[30])
    result = analyze([*packets[:at], random.Random(1).randbytes(1000), *packets[at + lost :]])
    assert faults(result)["sync_losses"] == 1
    assert result["transport"]["continuity_errors"] == bool(lost)
    ((frames, damaged),) = columns(result, "frames", "damaged_frames")
    assert (frames, bool(damaged)) == (FRAMES, bool(lost))


@pytest.mark.parametrize(
    ("encoder", "codec"), [("libx264", "h264"), ("libx265", "hevc"), ("mpeg2video", "mpeg2video")]
)
def test_without_tables_the_codec_is_recognised(analyze, encoder, codec):
    if encoder not in av.codecs_available:
        pytest.skip(f"this PyAV has no {encoder}")
    result = analyze(video_only(pieces(make_stream(6, encoder))))
    assert columns(result, "service_id", "codec", "frames", "wmber") == [(None, codec, 6, 1)]


def test_each_kind_of_service_gets_its_state_and_its_name(analyze, packets):
    mux = Mux()
    streams = {1: (0x02, VIDEO), 2: (0x02, 0x200), 3: (MP2, AUDIO), 4: (0x02, 0x400), 5: (0x33, 80)}
    names = {1: b"T\xc2el\xc2e", 2: b"\x01\xbc\xd8\xe0", 3: b"\x15caf\xc3\xa9"}
    head = mux.table(0, pat({number: PMT + number for number in range(1, 7)}))
    for number, stream in streams.items():
        head += mux.table(PMT + number, pmt(number, (stream,)))
    others = [*map(scrambled, mux.videos(5, pid=0x200)), *mux.videos(5, pid=80)]
    others += mux.unit(AUDIO, pes(bytes(500), stream_id=0xC0))
    result = analyze(head + mux.table(SDT, sdt(names)) + others + video_only(packets))
    assert columns(result, "name", "state", "wmber") == [
        ("Télé", "ok", 1),
        ("Мир", "scrambled", None),
        ("café", "no_video", None),  # radio
        (None, "no_video", None),  # its video PID is absent
        (None, "unsupported_codec", None),
        (None, "no_video", None),  # its PMT is absent
    ]


def test_too_many_services_are_refused_with_a_remedy_that_works(analyze, packets):
    mux = Mux()
    head = mux.table(0, pat(dict.fromkeys(range(1, 130), PMT)))
    stream = head + mux.table(PMT, pmt(1, ((0x02, VIDEO),))) + video_only(packets)
    (line,) = analyze(stream, status=1).splitlines()
    assert "129 services, over the limit of 128; choose one with --service" in line
    assert columns(analyze(stream, "--service", "1"), "frames") == [(FRAMES,)]


def test_an_endless_pes_is_named_once_and_not_scored(analyze, caplog):
    mux = Mux()
    turn = b"".join(mux.packet(VIDEO, b"\x55" * 184)[0] for _ in range(16))
    start = b"".join(mux.video(0, packets=16))
    result = analyze([*mux.tables(), *(start, turn * 3000) * 2])
    assert columns(result, "state", "mos") == [("no_pictures", None)]
    assert caplog.text.count("beyond the limit of 8 MiB") == 1


@pytest.mark.parametrize(("name", "states"), STATES.items())
def test_each_capture_gives_its_states(analyze, corpus, name, states):
    result = analyze((corpus / "captures" / name).read_bytes())
    assert Counter(service["state"] for service in result["services"]) == states
    assert all(
        (mos is not None) == (state == "ok") for state, mos in columns(result, "state", "mos")
    )
