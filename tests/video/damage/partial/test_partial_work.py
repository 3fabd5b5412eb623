"""What `partial` spares its decoder, and that the pictures which it keeps are none the worse."""

import io

import av
import numpy as np
import pytest

from probe.quality.scorer import Scorer
from probe.video.damage.decoder import Decoder
from probe.video.picture import plane_array
from tests.support.video import drifting, intact, run
from tests.support.video import with_burst as burst
from tools import streams


@pytest.fixture
def sent(monkeypatch):
    """The bytes of each frame that a decoder is given."""
    sizes, decode = [], Decoder.decode

    def counting(self, packets, *arguments, **options):
        sizes.append(sum(map(len, packets)))
        return decode(self, packets, *arguments, **options)

    monkeypatch.setattr(Decoder, "decode", counting)
    return sizes


def damaged(stream):
    frames = run(stream, decode="partial", audit_interval_s=0)[1]
    return {frame.pts for frame in frames if frame.damaged_share}


def test_frames_that_nothing_refers_to_are_scored_without_decoding(sent):
    stream = intact("mpeg2")
    spoilt = burst(stream, 0)
    pictures = streams.pictures(stream)
    first_gop = pictures[: next(n for n, each in enumerate(pictures) if n and each.key)]
    assert damaged(spoilt) >= {each.pts for each in first_gop}
    assert len(sent) < len(first_gop)


def test_the_decoder_rests_once_the_damage_has_gone_and_catches_up_for_the_next(sent):
    encoding = streams.x264("keyint=200:bframes=3:b-adapt=0:ref=1:qp=22")
    stream = streams.encode(drifting(100), encoding)
    pictures = streams.pictures(stream)
    early, late = 6, 81
    # A B frame that is a reference, and so seems to reach all later frames; and a P frame.
    assert pictures[early].reference
    assert pictures[early].pts < pictures[early - 1].pts
    assert pictures[late].pts > max(each.pts for each in pictures[:late])
    once = burst(stream, early, 1)
    assert len(damaged(once)) == 3
    assert len(sent) < 20
    twice = damaged(burst(burst(stream, late, 1), early, 1))
    assert twice >= {each.pts for each in pictures[late:]}
    assert len(twice) == 3 + len(pictures[late:])


def without_loop_filter(stream, pid):
    with av.open(io.BytesIO(stream)) as container:
        video = next(each for each in container.streams.video if each.id == pid)
        video.codec_context.options = {"skip_loop_filter": "all"}
        packets = list(container.demux(video))
        for packet in packets[next(n for n, each in enumerate(packets) if each.is_keyframe) :]:
            yield from (plane_array(frame, 0).copy() for frame in packet.decode())


@pytest.mark.parametrize("source", ["broadcast", "x264"])
def test_a_reference_is_passed_over_only_if_no_anchor_uses_it(source, request, monkeypatch, sent):
    """The burst is at the foot of a picture, so the top of every later one must be exact."""
    if source == "broadcast":
        corpus = request.getfixturevalue("corpus")
        stream = (corpus / "captures/h264_1080i_cnews_plus_scrambled.ts").read_bytes()
    else:
        stream = intact("h264-pyramid")
    pid, video = streams.largest_video(stream)
    entry = next(each for each in streams.pictures(stream, video) if each.key)
    tops, weigh = [], Scorer.weigh

    def noting(self, picture, depth):
        tops.append(plane_array(picture.frame, 0)[:32].tobytes())
        return weigh(self, picture, depth)

    monkeypatch.setattr(Scorer, "weigh", noting)
    assert len(damaged(streams.without_packets(stream, entry.packets[-3:-2]))) > 10
    assert len(set(tops)) >= 3
    assert set(tops) <= {luma[:32].tobytes() for luma in without_loop_filter(stream, pid)}
    headers_only = np.count_nonzero(np.array(sent) < 64)
    assert headers_only >= 6 if source == "broadcast" else headers_only <= 2
