"""The watermark in pictures of any size and format."""

import av
import numpy as np
import pytest

from probe.video.damage.partial import watermark
from probe.video.picture import grid_shape

FORMATS = ["yuv420p", "yuv422p", "yuv444p", "gray", "yuv420p10le", "yuv444p10le"]


def samples(frame, index):
    plane = frame.planes[index]
    kind = np.uint8 if frame.format.components[index].bits == 8 else np.uint16
    return np.frombuffer(plane, kind).reshape(plane.height, -1)


def filled(layout, level, width=128, height=64):
    frame = av.VideoFrame(width, height, layout)
    for index, component in enumerate(frame.format.components):
        samples(frame, index)[:] = level << component.bits - 8
    return frame


@pytest.mark.parametrize("layout", FORMATS)
def test_it_remains_in_just_the_fields_and_rows_that_were_not_written(layout):
    frame = filled(layout, 100)
    watermark.apply(frame, 7)
    last = samples(frame, -1)
    assert np.abs(last.astype(int) / last[-1, 0] - 1).max() < 0.17
    last[: len(last) // 2] = last[::2] = last[-1, 0]  # the upper half, and all of the top field
    expected = np.zeros((2, 4, 8), bool)
    expected[1, 2:] = True
    assert watermark.remains(frame, 7).tolist() == expected.tolist()


def test_the_pattern_of_another_frame_is_no_hole():
    frame = filled("yuv420p", 100)
    watermark.apply(frame, 7)
    assert not any(watermark.remains(frame, other).any() for other in range(8, 500))


@pytest.mark.parametrize("layout", FORMATS)
@pytest.mark.parametrize("height", [17, 18, 34, 70])
def test_a_last_row_that_is_cut_short_is_on_the_grid(layout, height):
    frame = filled(layout, 128, height=height)
    everywhere = np.ones((2, *grid_shape(128, height)), bool).tolist()
    assert watermark.flat(frame, 128).tolist() == everywhere
    watermark.apply(frame, 1)
    assert watermark.remains(frame, 1).tolist() == everywhere


def test_a_picture_too_low_for_a_pattern_has_no_holes():
    frame = filled("yuv420p", 0, height=2)
    watermark.apply(frame, 1)
    assert watermark.remains(frame, 1).tolist() == [[[False] * 8]] * 2


def test_saturated_cyan_is_not_taken_for_a_new_buffer():
    frame = filled("yuv420p", 0)
    assert watermark.flat(frame, 0).all()
    samples(frame, 0)[:] = 179
    assert not watermark.flat(frame, 0).any()
