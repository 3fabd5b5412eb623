"""No real picture passes for the blank, and none hides it."""

import functools

import av
import numpy as np
import pytest

from probe.video.damage.policy import HiddenDamageWatch
from tests.support import field_pictures
from tests.support.video import intact, run, with_burst
from tools import streams
from tools.damage_truth import analyse, judge, plain_decode
from tools.streams import Encoding, mpeg2, x264, x265

GOP, FRAMES, WIDTH, HEIGHT = 8, 24, 192, 128
_X265 = f"keyint={GOP}:min-keyint={GOP}:open-gop=0:bframes=2:qp=18:range=full"
_X264 = f"keyint={GOP}:bframes=2:b-adapt=0:qp=18:fullrange=on"
ENCODINGS = {
    "hevc": x265(_X265),
    "hevc-10-bit": x265(_X265, "yuv420p10le"),
    "h264": x264(_X264),
    "h264-interlaced-422-10-bit": Encoding(
        "libx264", x264(f"{_X264}:tff=1").options, "yuv422p10le"
    ),
    "mpeg2": mpeg2(g=str(GOP), bf="0"),
}
COLOURS = {
    "yellow": (226, 0, 149),
    "black": (0, 128, 128),
    "unused buffer": (0, 0, 0),
    "mean of the blank": (0, 0, 199),
}
each_encoding = pytest.mark.parametrize("name", ENCODINGS)
each_colour = pytest.mark.parametrize("colour", COLOURS)


def scene(colour):
    """A flat colour, over which patches of bright noise jump about. They differ only in luma."""
    random = np.random.default_rng(0)
    for index in range(FRAMES):
        planes = np.empty((3, HEIGHT, WIDTH), np.uint8)
        planes[:] = np.reshape(COLOURS[colour], (3, 1, 1))
        for top in range(4, HEIGHT, 32):
            left = (top * 5 + index // 2 * 52) % (WIDTH - 40)
            planes[0, top : top + 24, left : left + 40] = random.integers(60, 200, (24, 40))
        yield av.VideoFrame.from_ndarray(planes, "yuv444p")


@functools.cache
def coloured(name, colour):
    return streams.encode(scene(colour), ENCODINGS[name])


def with_unshown_burst(stream, picture):
    """Without a packet from the middle of a picture, and with no jump in the counter."""
    pictures = streams.pictures(stream)
    lost = pictures[picture].packets[len(pictures[picture].packets) // 2]
    spoilt = bytearray(stream)
    for at in (i * streams.PACKET + 3 for each in pictures for i in each.packets if i > lost):
        spoilt[at] = spoilt[at] & 0xF0 | (spoilt[at] - 1) & 15
    return streams.without_packets(bytes(spoilt), [lost])


def recall(stream, spoilt, decode="on-loss"):
    return judge(analyse(spoilt, decode), plain_decode(stream), plain_decode(spoilt)).recall


@each_encoding
@each_colour
def test_damage_ends_at_the_next_entry_point_whatever_the_colour(name, colour):
    _, frames = run(with_burst(coloured(name, colour), GOP + 1, 1))
    damaged = [place for place, frame in enumerate(frames) if frame.damaged_share]
    assert GOP < min(damaged) <= max(damaged) < 2 * GOP


@each_encoding
@each_colour
def test_the_audit_suspects_no_colour(name, colour, monkeypatch):
    suspicions = []
    monkeypatch.setattr(HiddenDamageWatch, "note_hidden_damage", lambda _: suspicions.append(1))
    assert (len(run(coloured(name, colour))[1]), suspicions) == (FRAMES, [])


@each_encoding
@each_colour
@pytest.mark.parametrize("picture", [0, 1, GOP + 1])
def test_no_colour_hides_a_hole(name, colour, picture):
    """A picture has one slice, so a gap before its last patch takes the whole last row."""
    stream = coloured(name, colour)
    hit = streams.pictures(stream)[picture]
    gap = hit.packets[len(hit.packets) * 3 // 5 :]
    # MPEG-2 starts a slice in each row, so there the gap must run to the end.
    spoilt = streams.without_packets(stream, gap if name == "mpeg2" else gap[:1])
    damage = analyse(spoilt, "on-loss").damage[hit.pts]
    assert damage[-1].all()


@pytest.mark.parametrize("name", ["hevc", "hevc-10-bit"])
@pytest.mark.parametrize("picture", [0, 1, GOP + 1])
def test_what_is_predicted_from_a_hole_in_full_range_black_is_damage(name, picture):
    stream = coloured(name, "black")
    spoilt = streams.without_packets(stream, [streams.pictures(stream)[picture].packets[-4]])
    assert recall(stream, spoilt) >= 0.95


@pytest.mark.parametrize("name", ["h264-slices-cavlc", "mpeg2"])
@pytest.mark.parametrize("picture", [0, 1])
def test_the_audit_finds_a_hole_in_a_decoders_first_buffers(name, picture):
    summary, frames = run(with_unshown_burst(intact(name), picture))
    assert summary.transport.continuity_errors == 0
    assert any(frame.damaged_share for frame in frames)


@pytest.mark.parametrize("decode", ["always", "on-loss"])
@pytest.mark.parametrize("field", [0, 1])
def test_a_hole_in_a_field_of_the_first_picture_is_damage(field, decode):
    """FFmpeg conceals nothing in a field, and there is no earlier picture to show instead."""
    stream = field_pictures.make()
    assert recall(stream, with_burst(stream, field), decode) == 1
