"""Size, rates and QP, against FFmpeg's packets and its decoder's macroblocks."""

import functools
import io
from fractions import Fraction

import av
import numpy as np
import pytest

import probe
from tests.support import video
from tools import streams
from tools.daemon_on_file import reports_on
from tools.streams import Encoding, mpeg2, x264, x265

ADAPTIVE = {
    "h264": x264("keyint=20:crf=24:aq-strength=1.5:bframes=2:b-adapt=0"),
    "h264-10-bit": Encoding("libx264", x264("keyint=20:crf=24").options, "yuv420p10le"),
    "mpeg2": Encoding("mpeg2video", {"bf": "2", "b": "300k", "scplx_mask": "0.5", "mbd": "rd"}),
    "mpeg2-non-linear": mpeg2(non_linear_quant="1", qmin="11", qmax="11"),
}


def uneven(count=80):
    """A flat corner, which adaptive quantisation treats unlike the rest."""
    for frame in video.drifting(count, (200, 120)):
        planes = frame.to_ndarray()
        planes[:32, :32] = 90
        yield av.VideoFrame.from_ndarray(planes, "yuv420p")


@functools.cache
def adaptive(name):
    return streams.encode(uneven(), ADAPTIVE[name])


def result_of(stream, **settings):
    return video.run(stream, **settings)[0].services[0]


def macroblock_qp(stream):
    with av.open(io.BytesIO(stream)) as container:
        context = container.streams.video[0].codec_context
        context.options = {"export_side_data": "venc_params"}
        found = (frame.side_data.get("VIDEO_ENC_PARAMS") for frame in container.decode(video=0))
        mean = np.mean([each.qp_map().mean() for each in found if each])
        return mean - 6 * (context.format.components[0].bits - 8)


def packet_kbps(stream, fps=25):
    packets = [each for each in video.video_packets(stream)[1] if each]
    return 8 * sum(map(len, packets)) / 1000 / (len(packets) / fps)


@pytest.mark.parametrize("name", video.ENCODINGS)
def test_size_and_rates_come_from_headers_alone(name):
    result = result_of(video.intact(name), decode="never")
    assert (result.width, result.height, result.fps) == (192, 128, 25)
    assert result.kbps == pytest.approx(packet_kbps(video.intact(name)), rel=0.01)
    figures = {name: getattr(result, name) for name in ("codec", "width", "height", "fps", "kbps")}
    assert result.mos_coding == probe.coding_mos(**figures, qp=result.qp)


def test_the_size_is_that_after_cropping_and_the_rate_need_not_be_whole():
    stream = streams.encode(uneven(40), x264(), rate=Fraction(30000, 1001))
    result = result_of(stream)
    assert (result.width, result.height, result.fps) == (200, 120, 29.97)


@pytest.mark.parametrize("name", ADAPTIVE)
@pytest.mark.parametrize(("decode", "tolerance"), [("always", 0.1), ("on-loss", 1)])
def test_the_qp_is_the_mean_over_macroblocks(name, decode, tolerance):
    expected = macroblock_qp(adaptive(name))
    assert result_of(adaptive(name), decode=decode).qp == pytest.approx(expected, abs=tolerance)


def test_the_daemon_s_audit_corrects_the_slices_qp():
    stream = adaptive("h264")
    assert abs(result_of(stream, decode="never").qp - macroblock_qp(stream)) > 4
    reports, _ = reports_on(stream, interval=2)
    assert reports[-1]["qp"] == pytest.approx(macroblock_qp(stream), abs=1)


@pytest.mark.parametrize(
    ("plain", "padding"),
    [
        (x264("qp=30"), b"\0\0\1\x0c" + b"\xff" * 3000 + b"\x80"),
        (x264("qp=30"), b"\0\0\3" * 1000),
        (x265("qp=30"), b"\0\0\1\x4c\x01" + b"\xff" * 3000 + b"\x80"),
        (mpeg2(), bytes(3000)),
    ],
    ids=["H.264 filler", "cabac_zero_words", "HEVC filler", "MPEG-2 zeros"],
)
def test_stuffing_is_no_part_of_the_rate(plain, padding):
    stream, file = streams.encode(video.drifting(30), plain), io.BytesIO()
    with av.open(io.BytesIO(stream)) as given, av.open(file, "w", "mpegts") as output:
        track = output.add_stream_from_template(given.streams.video[0])
        for packet in (each for each in given.demux(video=0) if each.size):
            padded = av.Packet(bytes(packet) + padding)
            padded.pts, padded.dts, padded.time_base = packet.pts, packet.dts, packet.time_base
            padded.stream = track
            output.mux(padded)
    assert packet_kbps(file.getvalue()) > packet_kbps(stream) + 500
    assert result_of(file.getvalue()).kbps == pytest.approx(packet_kbps(stream), rel=0.01)


def test_loss_lowers_neither_the_frame_rate_nor_the_coding_score():
    intact = video.intact("h264-pyramid")
    pictures = streams.pictures(intact)
    lost = [packet for each in pictures[22:40] if not each.reference for packet in each.packets]
    before, after = result_of(intact), result_of(streams.without_packets(intact, lost))
    assert (after.lost_frames > 5, after.fps) == (True, 25)
    assert after.mos_coding == pytest.approx(before.mos_coding, abs=0.05)


def test_single_pictures_have_their_true_rates_and_are_not_scored_as_jerky():
    pictures, encoding = list(video.drifting(12)), x264("keyint=1:qp=22")
    slides = result_of(streams.encode(pictures, encoding, times=range(0, 1200, 100)))
    moving = result_of(streams.encode(pictures, encoding))
    assert slides.fps == pytest.approx(0.25, rel=0.2)
    assert slides.kbps == pytest.approx(moving.kbps / 100, rel=0.2)
    assert slides.mos_coding == pytest.approx(moving.mos_coding, abs=0.05)


def test_one_frame_a_second_with_b_frames_has_that_rate():
    stream = streams.encode(video.drifting(30, speed=0), x264("b-adapt=0"), rate=Fraction(1))
    assert result_of(stream).fps == pytest.approx(1, rel=0.05)


def test_a_starved_encode_has_a_flawless_mos_and_a_poor_overall_score():
    frames = list(video.drifting(30, (640, 360)))
    good, starved = (result_of(streams.encode(frames, x264(f"qp={qp}"))) for qp in (20, 48))
    assert starved.mos == good.mos
    assert starved.mos_overall == starved.mos_coding < good.mos_coding - 1
    assert starved.limited_by == "coding"


@pytest.mark.parametrize(
    "name", ["h264_1080i_paff_kanald_iptv.ts", "mpeg2_576i_bbcnews.ts", "hevc_540p50_dvbt2_cz.ts"]
)
def test_a_broadcast_s_figures_are_ffmpeg_s(corpus, name):
    path = corpus / "captures" / name
    (result,) = (s for s in probe.analyze(path, decode="on-loss").services if s.state == "ok")
    with av.open(str(path)) as container:
        context = container.streams.video[0].codec_context
        assert (result.width, result.height) == (context.width, context.height)
    assert result.fps == (50 if "p50" in name else 25)
    if result.codec != "hevc":
        # Kanal D's slices lie 10.9 above, and its B frames scatter by 2.2, of which 4 are sampled.
        assert result.qp == pytest.approx(macroblock_qp(path.read_bytes()), abs=1.5)
