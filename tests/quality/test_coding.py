"""`coding_mos` as a caller sees it. test_coding_fit.py holds it to outside scores."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from probe.errors import ProbeError
from probe.quality.coding import coding_mos

CODECS = ("h264", "hevc", "mpeg2video")
HD = {"codec": "h264", "width": 1920, "height": 1080, "fps": 25, "kbps": 5000, "qp": 28.5}
SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=100)

RANGES = {
    "width": st.integers(16, 8192),
    "height": st.integers(16, 4320),
    "fps": st.floats(0.1, 300),
    "kbps": st.floats(0.1, 1e6),
    "qp": st.floats(0, 63),
}
VIDEOS = st.fixed_dictionaries(
    RANGES | {"codec": st.sampled_from(CODECS), "qp": st.none() | RANGES["qp"]}
)


def mos(**changes):
    return coding_mos(**HD | changes)


@pytest.mark.parametrize("name", RANGES)
@SEEDED
@given(video=VIDEOS, data=st.data())
def test_the_score_is_monotone_in_each_argument_with_the_others_held(name, video, data):
    values = sorted(data.draw(st.lists(RANGES[name], min_size=2, max_size=6)), reverse=name == "qp")
    scores = [coding_mos(**video | {name: value}) for value in values]
    assert scores == sorted(scores)


@SEEDED
@given(
    numbers=st.lists(st.floats(0, exclude_min=True, allow_infinity=False), min_size=4, max_size=4),
    codec=st.sampled_from(CODECS),
    qp=st.none() | RANGES["qp"],
)
def test_any_positive_numbers_give_a_score_on_the_scale(numbers, codec, qp):
    named = dict(zip(("width", "height", "fps", "kbps"), numbers, strict=True))
    assert 1 <= coding_mos(codec=codec, qp=qp, **named) <= 5


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize(
    "worse", [{"kbps": 1000}, {"qp": 40}, {"fps": 12.5}, {"width": 640, "height": 360}]
)
def test_each_argument_counts(codec, worse):
    assert mos(codec=codec, **worse) < mos(codec=codec) - 0.1


@pytest.mark.parametrize(("codec", "qp"), [("h264", 18), ("hevc", 18), ("mpeg2video", 4)])
def test_a_finely_quantised_still_card_is_good_at_any_rate(codec, qp):
    assert mos(codec=codec, kbps=10, qp=qp) > 4.2


@pytest.mark.parametrize(("codec", "qp"), [("h264", 51), ("hevc", 51), ("mpeg2video", 112)])
def test_a_starved_encode_is_bad_with_or_without_its_qp(codec, qp):
    assert mos(codec=codec, kbps=150, qp=qp) < 2
    assert mos(codec=codec, kbps=100, qp=None) < 2


def test_a_newer_codec_does_better_at_the_same_rate():
    h264, hevc, mpeg2 = (mos(codec=codec, kbps=2000, qp=None) for codec in CODECS)
    assert mpeg2 < h264 < hevc


@pytest.mark.parametrize(
    ("alias", "codec"),
    [("H.264", "h264"), ("avc", "h264"), ("h265", "hevc"), ("MPEG2", "mpeg2video")],
)
def test_a_codec_is_known_by_its_other_names(alias, codec):
    assert mos(codec=alias) == mos(codec=codec)


def test_any_real_number_will_do():
    score = mos(width=np.int16(1920), fps=Fraction(25), qp=np.float32(28.5))
    assert type(score) is float
    assert score == mos()


@pytest.mark.parametrize("codec", ["vp9", "", None, 264, ["h264"]])
def test_an_unknown_codec_is_refused_with_the_known_ones(codec):
    with pytest.raises(ProbeError, match="use h264, hevc, mpeg2video"):
        mos(codec=codec)


@pytest.mark.parametrize("name", RANGES)
@pytest.mark.parametrize("value", [-1, math.nan, math.inf, "25", True, 1j, [25], Fraction(10**400)])
def test_a_bad_number_is_refused_by_name(name, value):
    with pytest.raises(ProbeError, match=f"^{name} "):
        mos(**{name: value})


@pytest.mark.parametrize("name", ["width", "height", "fps", "kbps"])
@pytest.mark.parametrize("value", [0, None])
def test_only_the_qp_may_be_zero_or_unknown(name, value):
    assert mos(qp=value) > 4
    with pytest.raises(ProbeError, match=f"^{name} "):
        mos(**{name: value})


@pytest.mark.parametrize(("codec", "qp"), [("h264", 64), ("hevc", 64), ("mpeg2video", 113)])
def test_a_qp_beyond_the_codecs_scale_is_refused(codec, qp):
    with pytest.raises(ProbeError, match=f"from 0 to {qp - 1} for {codec}"):
        mos(codec=codec, qp=qp)
