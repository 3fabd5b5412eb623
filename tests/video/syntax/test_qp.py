"""The slices' QP, against FFmpeg's own reading of the same headers."""

import re
import shutil
import subprocess

import av
import numpy as np
import pytest

from probe.video.syntax.hevc.parser import HevcParser
from probe.video.syntax.registry import CODECS
from tests.support import video
from tests.support.bitstream import headers_of, nal, se, u
from tools import streams
from tools.streams import x264, x265

pytestmark = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs the ffmpeg command")

ENCODINGS = {
    "h264-weights": x264("keyint=12:crf=26:weightp=2:ref=6:bframes=3", "medium"),
    "h264-cavlc-mbaff": x264("keyint=12:crf=30:cabac=0:tff=1:slices=2"),
    "hevc-weights": x265("keyint=12:crf=26:weightp=1:weightb=1:ref=4:sao=1"),
    "hevc-10-bit-plain": x265("keyint=12:crf=20:sao=0:temporal-mvp=0:deblock=1,1", "yuv420p10le"),
}


def fading():
    for index, frame in enumerate(video.drifting(24)):
        planes = frame.to_ndarray()
        planes[:128] = planes[:128] * (1 - index / 30)
        yield av.VideoFrame.from_ndarray(planes.astype(np.uint8), "yuv420p")


def traced(path):
    """The QP of each picture's first slice."""
    command = ["ffmpeg", "-i", path, *"-map 0:v:0 -c copy -bsf trace_headers -f null -".split()]  # noqa: SIM905
    log = subprocess.run(command, capture_output=True, text=True, errors="replace").stderr
    initial, qps, pps, is_first = {}, [], 0, False
    for name, text in re.findall(r"\] \d+ +(\w+) +[01]+ = (-?\d+)", log):
        value = int(text)
        if name.endswith("pic_parameter_set_id"):
            pps = value
        elif name.endswith("init_qp_minus26"):
            initial[pps] = 26 + value
        elif name in ("first_mb_in_slice", "first_slice_segment_in_pic_flag"):
            is_first = value == (name != "first_mb_in_slice")
        elif name == "slice_qp_delta" and is_first:
            qps.append(initial[pps] + value)
    return qps


def ours(path):
    with av.open(str(path)) as container:
        codec = CODECS[container.streams.video[0].codec_context.name]
        data = b"".join(bytes(packet) for packet in container.demux(video=0))
    units = [b"\0\0\1" + unit for unit in data.split(b"\0\0\1")[1:]]
    start = next(at for at, unit in enumerate(units) if unit.startswith(codec.sequence_starts, 3))
    return [header.qp for header in headers_of(codec.new_parser(), units[start:])]


@pytest.mark.parametrize("name", ENCODINGS)
def test_each_picture_has_the_qp_of_its_first_slice(tmp_path, name):
    path = tmp_path / "fade.ts"
    path.write_bytes(streams.encode(fading(), ENCODINGS[name]))
    assert ours(path) == traced(path)
    assert len(set(ours(path))) > 3


@pytest.mark.parametrize(
    "name",
    [
        "captures/h264_1080i_paff_kanald_iptv.ts",
        "captures/hevc_540p50_dvbt2_cz.ts",
        "captures/hevc_1080p50_dvbt2_de_slate.ts",
        "conformance/MR1_BT_A.h264",
        "conformance/MR2_TANDBERG_E.264",
        "conformance/FRExt4_Panasonic.avc",
    ],
)
def test_so_has_each_picture_of_other_makers_encoders(corpus, name):
    expected = traced(corpus / name)
    assert len(expected) > 5
    assert ours(corpus / name) == expected


def test_hevc_tools_that_no_encoder_here_uses_are_read_past():
    """Long-term references, uneven tiles and modified lists, written from H.265 7.3."""
    sps = [u(7, 33), u(9, 1), u(8, 1), u(96, -1), 0, 1, 200, 120, "0", 0, 0, 1, "1", 4, 2, 5]
    sps += [1, 1, 0, 3, 2, 2, "0", "11", "0", 0]
    sps += ["1", 2, u(5, 3), "1", u(5, 7), "0"]  # two long-term candidates, the first one used
    sps += ["1", "1", "0"]
    pps = [u(7, 34), u(9, 1), 0, 0, "00000", "0", "1", 1, 0, se(-4), "00", "1", 2, 0, 0, "0000"]
    pps += ["10", 2, 1, "0", 1, 1, 2, "1"]  # three by two tiles
    pps += ["1", "1", "0", "0", se(1), se(-1), "0", "1"]
    start = [u(7, 1), u(9, 1), "1", 0, 0, u(5, 9), "0", 1, 0, 0, "1"]  # one short-term reference
    long_term = [1, 1, "0", "1", 4, u(5, 2), "1", "0"]
    lists = ["1", "11", "0", "1", "10", "01", "0", "0", "1", "1", 1, 3]
    units = nal(*sps), nal(*pps), nal(*start, *long_term, *lists, se(9))
    assert headers_of(HevcParser(), units)[0].qp == 26 - 4 + 9
