"""What is decoded, and what happens at the limits."""

import pytest

from probe.video import track
from probe.video.damage import gop
from probe.video.damage.decoder import Decoder
from tests.support.video import ENCODINGS, FRAMES, drifting, intact, run, scores, with_burst
from tools import streams


@pytest.fixture
def decodes(monkeypatch):
    calls, original = [], Decoder.decode

    def counted(self, *arguments, **options):
        calls.append(self)
        return original(self, *arguments, **options)

    monkeypatch.setattr(Decoder, "decode", counted)
    return calls


def with_hidden_errors(stream, pictures):
    found = streams.pictures(stream)
    packets = [found[place].packets[len(found[place].packets) // 2] for place in pictures]
    return streams.with_bit_errors(stream, packets, flagged=False)


@pytest.mark.parametrize("name", [*ENCODINGS, "h264-slices-by-size"])
def test_a_clean_stream_costs_one_audit_and_nothing_else(name, decodes):
    run(intact(name), audit_interval_s=0)
    assert not decodes
    run(intact(name))
    assert 0 < len(decodes) <= 20
    assert len(set(decodes)) == 1


def test_the_estimate_decodes_nothing(decodes):
    assert scores(with_burst(intact(), 21), decode="never").damaged_frames
    assert not decodes


def test_decoding_ends_with_the_damage(decodes):
    assert scores(with_burst(intact(), 21), audit_interval_s=0).damaged_frames
    assert len(decodes) <= 2 * 22


def test_the_audit_finds_hidden_damage_and_then_every_frame_is_decoded():
    spoilt = with_hidden_errors(intact("h264-slices-cavlc"), [3, 45])
    summary, frames = run(spoilt)
    assert summary.transport.continuity_errors == summary.transport.transport_errors == 0
    assert frames[3].damaged_share
    assert frames[45].damaged_share
    assert scores(spoilt).damaged_frames == scores(spoilt, decode="always").damaged_frames
    assert scores(spoilt, audit_interval_s=0).wmber == 1


def test_always_finds_hidden_damage_between_audits():
    spoilt = with_hidden_errors(intact("h264-slices-cavlc"), [45])
    assert (scores(spoilt).wmber == 1, scores(spoilt, decode="always").wmber < 1) == (True, True)


def test_always_finds_most_bit_errors_in_hevc():
    stream = streams.encode(drifting(16, (640, 384)), streams.x265("keyint=1:qp=38"))
    _, frames = run(with_hidden_errors(stream, range(1, 15)), decode="always")
    assert sum(frame.damaged_share > 0 for frame in frames) > 7


def test_past_the_gop_limit_damage_is_estimated_and_says_so(monkeypatch):
    monkeypatch.setattr(gop, "MAX_GOP_PICTURES", 8)
    result = scores(with_burst(intact(), 33))
    assert (result.frames, result.method) == (FRAMES, "estimated")
    assert result.wmber < 1


def test_past_the_size_limit_the_service_has_a_state_and_no_score(monkeypatch, caplog, decodes):
    monkeypatch.setattr(track, "MAX_PICTURE_PIXELS", 192 * 128 - 1)
    (service,) = run(intact(), decode="always")[0].services
    assert (service.state, service.scores.mos, decodes) == ("unsupported_codec", None, [])
    assert "192x128" in caplog.text
