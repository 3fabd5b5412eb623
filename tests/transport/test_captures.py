"""Real broadcast, against independent counts and FFmpeg's demultiplexer."""

import av
import pytest

from tests.support.mux import demux

CONTINUITY_ERRORS = {
    "h264_1080i_arte_loss_15s.ts": 167,
    "h264_576i_franceinfo_loss.ts": 31,
    "h264_1080i_france4_loss_nopsi.ts": 50,
    "h264_1080i_2prog_canal_cnews.ts": 0,
    "h264_1080i_cnews_plus_scrambled.ts": 2,
    "h264_no_sps_scte35.ts": 0,
    "hevc_1080p50_dvbt2_de_slate.ts": 0,
    "mux_20prog_h264_sd.ts": 0,
    "radio_dvbt_greece_tei_heavy.ts": 120,
    "scrambled_canalplus.ts": 0,
}


def read(corpus, name):
    return demux((corpus / "captures" / name).read_bytes())


@pytest.mark.parametrize(("name", "errors"), CONTINUITY_ERRORS.items())
def test_errors_are_those_that_other_analysers_count(corpus, name, errors):
    counters = read(corpus, name).counters
    assert counters.continuity_errors == errors
    assert counters.transport_errors == (360 if "tei" in name else 0)


@pytest.mark.parametrize(
    "name",
    [
        "h264_1080i_paff_kanald_iptv.ts",
        "hevc_1080p50_daserste_short.ts",
        "hevc_540p50_dvbt2_cz.ts",
        "mpeg2_576i_bbcnews.ts",
        "pkt192_synthetic.m2ts",
    ],
)
def test_video_is_what_ffmpeg_finds(corpus, name):
    result = read(corpus, name)
    (service,) = (service for service in result.lists[-1] if service.video_pid)
    options = {"fflags": "+noparse+nofillin", "correct_ts_overflow": "0"}
    with av.open(str(corpus / "captures" / name), options=options) as container:
        stream = container.streams.video[0]
        assert (stream.id, stream.codec_context.name) == (service.video_pid, service.codec)
        packets = [packet for packet in container.demux(stream) if packet.size]
    assert packets
    assert b"".join(pes.data for pes in result.pes).endswith(b"".join(map(bytes, packets)))
    assert len(result.pes) - len(packets) < 10
    assert {packet.pts for packet in packets} - {None} <= {pes.pts for pes in result.pes}
    assert not any(result.gaps)


def test_a_scrambled_service_in_204_byte_packets_is_found(corpus):
    result = read(corpus, "pkt204_scrambled.ts")
    (traffic,) = result.traffic.values()
    assert (result.counters.packets, result.pes) == (200, [])
    assert traffic.scrambled_packets == traffic.packets > 0
