from dataclasses import replace
from fractions import Fraction

import av
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from probe.lab.compare.clip import TimedFrame, open_clip
from probe.lab.compare.vqm import terms
from probe.lab.compare.vqm.area import area_of
from probe.lab.compare.vqm.features import saliency_as_ati, slice_features
from probe.lab.compare.vqm.meter import slice_length, slice_start
from tests.support.clips import frame_of, pan

LUMAS = pan(4, 48, 64)
AREA = area_of(64, 48)
FRAMES = [TimedFrame(0, 0, frame, frame) for frame in map(frame_of, LUMAS)]
FEATURES = slice_features(AREA, FRAMES[1:], FRAMES[0])


def by_block(video, side):
    """The values of each block of the area on the last axis."""
    inner = video[:, 7:39, 7:55]
    blocks = inner.reshape(len(video), 32 // side, side, 48 // side, side)
    return blocks.transpose(1, 3, 0, 2, 4).reshape(32 // side, 48 // side, -1)


def test_the_features_are_those_of_the_definition():
    video = np.array(LUMAS, float)
    taps = np.arange(-6, 7) * np.exp(-(np.arange(-6, 7) ** 2) / 8)
    kernel = np.tile(taps * 4 / 13 / taps[7:].sum(), (1, 13, 1))
    h, v = (np.abs(ndimage.correlate(video[1:], k)) for k in (kernel, kernel.swapaxes(1, 2)))
    strength = np.hypot(h, v)
    upright = np.arctan2(np.minimum(h, v), np.maximum(h, v)) < 0.225
    above, below = (
        by_block(strength * (strength > 20) * kind, 8).mean(-1).clip(3)
        for kind in (upright, ~upright)
    )
    red = video[1:2, 1::2, 1::2].repeat(2, axis=1).repeat(2, axis=2)
    changes = np.abs(np.diff(video, axis=0))
    assert FEATURES.si == pytest.approx(by_block(strength, 8).std(-1), rel=1e-4)
    assert FEATURES.hv == pytest.approx(above / below, rel=1e-4)
    assert FEATURES.contrast == pytest.approx(by_block(video[1:], 4).std(-1).clip(3), rel=1e-4)
    assert FEATURES.ati == pytest.approx(by_block(changes, 4).std(-1).clip(3), rel=1e-4)
    assert FEATURES.colour[0, 1] == pytest.approx(1.5 * (by_block(red, 8).mean(-1) - 128))


@pytest.mark.parametrize(
    ("size", "rows", "columns"),
    [((176, 144), (7, 135), (7, 167)), ((720, 576), (20, 556), (28, 692))],
)
def test_the_area_is_whole_blocks_within_the_margins(size, rows, columns):
    area = area_of(*size)
    assert (area.rows, area.columns) == (range(*rows), range(*columns))


@pytest.mark.parametrize("rate", ["10", "25", "24", "25/2", "30000/1001", "60000/1001", "2"])
def test_slices_keep_time_by_overlapping(rate):
    frames = Fraction(rate) / 5
    length, period_s = -(-frames // 1), 1 / float(Fraction(rate))
    assert slice_length(period_s) == length
    start = excess = 0
    for number in range(400):
        assert slice_start(number, period_s) == start
        back, excess = divmod(excess + length - frames, 1)
        start += length - back


def test_pooling_takes_levels_without_interpolation():
    values = np.random.default_rng(0).permutation(np.arange(151.0))
    assert terms.level(values, 10) == 15
    assert terms.low_mean(values) == 4  # 7.5 rounds up, so 0 to 8
    assert terms.high_mean(values) == 146.5  # 143 to 150
    assert terms.tail(values) == 0.5  # 149 and 150, less 149


def test_a_loss_of_detail_gives_its_weighted_term_and_no_other():
    original = replace(FEATURES, si=np.full((4, 6), 40.0))
    pooled = terms.pool_slice(AREA, original, replace(FEATURES, si=np.full((4, 6), 6.0)))
    expected = dict.fromkeys(terms.TERMS, 0) | {"si_loss": 0.2097 * (1 - 12 / 40)}
    assert terms.weighted_terms([pooled]) == pytest.approx(expected)


@given(st.floats(-10, 1000), st.floats(0, 10))
def test_the_model_rises_with_its_terms_and_stays_in_range(total, more):
    low, high = (terms.general_model({"all": value}) for value in (total, total + more))
    assert 0 <= low <= high + 1e-12 < 1.5
    assert low == total or not 0 <= total <= 1


def test_saliency_weighs_each_block_by_its_mean():
    sharper = FEATURES.si.clip(8)
    sharper[0, 0] *= 10
    processed, saliency = replace(FEATURES, si=sharper), np.zeros((3, 4))
    assert terms.pool_slice(AREA, FEATURES, processed, [saliency] * 3)["si_gain"] == [1 / 24]
    saliency[0, 0] = 1  # 9 by 9 of the area's pixels, which hold the whole first block
    found = terms.pool_slice(AREA, FEATURES, processed, [saliency] * 3)
    assert found["si_gain"] == pytest.approx([64 / 81])


def test_in_place_of_ati_a_map_counts_by_its_deviation_in_grey_levels():
    steady, dipping = np.full((3, 4), 0.5), np.full((3, 4), 0.5)
    dipping[0, 0] = 0.25
    found = saliency_as_ati(AREA, [steady, dipping])
    assert found[0, 0] == pytest.approx(255 / 4)
    assert found[-1, -1] == 3


@pytest.mark.parametrize(("layout", "rows"), [("yuyv422", 48), ("nv12", 24)])
def test_packed_chroma_reaches_vqm_as_it_was_stored(tmp_path, layout, rows):
    planar = frame_of(LUMAS[0]).reformat(format="yuv422p" if rows == 48 else "yuv420p")
    with av.open(tmp_path / "packed.nut", "w") as container:
        stream = container.add_stream("rawvideo", 25)
        stream.width, stream.height, stream.pix_fmt = 64, 48, layout
        container.mux(stream.encode(planar.reformat(format=layout)))
    read = next(open_clip(tmp_path / "packed.nut").frames())
    found, expected = (
        slice_features(AREA, [timed], None).colour
        for timed in (read, TimedFrame(0, 0, planar, planar))
    )
    assert found.tolist() == expected.tolist()
