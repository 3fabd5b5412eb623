"""Real broadcast, conformance streams, and streams as they were received over RTP."""

import av
import pytest

from probe.analysis import analyze_recording
from probe.settings import Settings


def scores_of(path, decode):
    summary = analyze_recording(str(path), Settings(decode=decode, faces=False))
    return [service.scores for service in summary.services if service.state == "ok"]


@pytest.mark.parametrize(
    "name",
    [
        "h264_1080i_2prog_canal_cnews.ts",
        "h264_1080i_paff_kanald_iptv.ts",
        "mpeg2_576i_bbcnews.ts",
        "hevc_540p50_dvbt2_cz.ts",
        "hevc_1080p50_daserste_short.ts",
    ],
)
@pytest.mark.parametrize("decode", ["always", "never"])
def test_a_clean_capture_is_flawless(corpus, name, decode):
    services = scores_of(corpus / "captures" / name, decode)
    assert {(scores.wmber, scores.mos >= 4.3) for scores in services} == {(1, True)}


@pytest.mark.parametrize("decode", ["always", "on-loss", "never"])
def test_a_conformance_stream_is_flawless_and_has_ffmpegs_frame_count(corpus, decode):
    paths = [path for path in (corpus / "conformance").iterdir() if "LOST" not in path.name]
    assert paths
    for path in paths:
        with av.open(str(path), format="h264") as container:
            count = sum(1 for _ in container.decode(video=0))
        (scores,) = scores_of(path, decode)
        assert (path.name, scores.frames, scores.wmber) == (path.name, count, 1)


def test_visible_damage_scores_low_and_alike_in_both_modes(corpus):
    path = corpus / "captures" / "h264_576i_franceinfo_loss.ts"
    (always,), (on_loss,) = scores_of(path, "always"), scores_of(path, "on-loss")
    assert always.mos < 3
    assert 1 - on_loss.wmber == pytest.approx(1 - always.wmber, rel=0.02)


@pytest.mark.parametrize("decode", ["always", "on-loss", "never"])
def test_whole_lost_pictures_are_counted_and_ranked(corpus, decode):
    paths = [corpus / "inrs" / f"loss_{percent}_percent.3gp" for percent in (0, 1, 5)]
    results = [scores_of(path, decode)[0] for path in paths]
    assert [(s.frames, s.lost_frames) for s in results] == [(430, 0), (430, 4), (430, 17)]
    assert results[0].mos > results[1].mos > results[2].mos
