"""The map of `partial` against the true difference from the intact stream's decode."""

import functools
from itertools import pairwise
from random import Random
from statistics import fmean, median

import pytest

from tests.support.clips import frame_of, texture
from tests.support.video import ENCODINGS, FRAMES, ONE_OF_EACH_CODEC, intact, run, scores
from tests.support.video import with_burst as burst
from tools import streams
from tools.damage_accuracy import KINDS, UNFLAGGED, prepare, spoil
from tools.damage_truth import analyse, judge, plain_decode

prepared = functools.cache(prepare)


def agreement(stream, spoilt):
    pid, truth, _ = prepared(stream)
    analysis = analyse(spoilt, "partial", pid)
    assert analysis.scores.method == "measured"
    return judge(analysis, truth, plain_decode(spoilt, pid))


@pytest.mark.parametrize("name", ENCODINGS)
def test_the_map_finds_every_kind_of_loss(name):
    stream = intact(name)
    found = [
        agreement(stream, spoil(stream, prepared(stream)[2], kind, Random(f"{name} {kind}")))
        for kind in KINDS
        if kind != UNFLAGGED
    ]
    recalls = [each.recall for each in found if each.visible]
    assert len(recalls) >= 10
    # FFmpeg also conceals up to 50 sound macroblocks before a gap, and these pictures have 96.
    assert min(recalls) >= 1 / 3
    assert median(recalls) >= 0.95
    assert fmean(each.precision for each in found if each.marked) >= 0.8


@pytest.mark.parametrize("name", ["h264-mbaff-open-gop", "mpeg2", "hevc-open-gop"])
def test_a_burst_is_found_in_every_picture_after_a_start_at_an_open_gop(name):
    """FFmpeg puts one of them into a buffer of its own, which has no watermark."""
    stream = intact(name)
    pictures = streams.pictures(stream)
    for place in range(18, 40):
        if len(pictures[place].packets) > 3:
            _, frames = run(burst(stream, place, 1), decode="partial")
            assert next(f.damaged_share for f in frames if f.pts == pictures[place].pts) > 0.1


def rising(count=20, size=(192, 256)):
    """A texture that moves up by six lines a frame."""
    scene = texture((size[1] + 6 * count, size[0]))
    return (frame_of(scene[6 * index : 6 * index + size[1]]) for index in range(count))


@pytest.mark.parametrize(
    "encoding",
    [
        streams.x264("keyint=20:bframes=0:qp=22"),
        streams.mpeg2(g="20", bf="0"),
        streams.x265("keyint=20:bframes=0:qp=20:ctu=16"),
    ],
    ids=["h264", "mpeg2", "hevc"],
)
def test_the_map_moves_with_the_picture(encoding):
    stream = streams.encode(rising(), encoding)
    pictures = streams.pictures(stream)
    late = pictures[0].packets[len(pictures[0].packets) * 3 // 4]
    analysis = analyse(streams.without_packets(stream, [late]), "partial")
    first, later = (analysis.damage[pictures[n].pts].mean(1) > 0.5 for n in (0, 16))
    assert first.argmax() - later.argmax() in range(5, 9)  # 96 lines are six macroblocks


@pytest.mark.parametrize("name", ONE_OF_EACH_CODEC)
def test_chunking_changes_no_score(name):
    spoilt = burst(burst(intact(name), 30), 5)
    whole = run(spoilt, decode="partial")
    assert (whole[0].services[0].scores.frames, len(whole[1])) == (FRAMES, FRAMES)
    assert run(spoilt, 1000, decode="partial") == whole


@pytest.mark.parametrize("saliency", ["temporal", "square", "flat"])
def test_the_papers_saliency_works_on_its_samples(saliency):
    spoilt = burst(intact(), 21)
    own, twins = (scores(spoilt, decode=mode, saliency=saliency) for mode in ("partial", "on-loss"))
    assert 1 - own.wmber == pytest.approx(1 - twins.wmber, rel=0.5)


@pytest.mark.parametrize(
    "capture",
    ["h264_1080i_paff_kanald_iptv.ts", "h264_1080i_2prog_canal_cnews.ts"],
    ids=["field pictures", "MBAFF and open GOPs"],
)
def test_a_burst_in_an_anchor_of_real_broadcast_is_followed(corpus, capture):
    stream = (corpus / "captures" / capture).read_bytes()
    anchors = (b for a, b in pairwise(prepared(stream)[2]) if b.pts > a.pts + 4 * 3600)
    hit = list(anchors)[-1]
    middle = len(hit.packets) // 2
    found = agreement(stream, streams.without_packets(stream, hit.packets[middle : middle + 7]))
    prepared.cache_clear()
    assert found.visible > 1000
    assert found.recall >= 0.95
    assert found.precision >= 0.8
