"""The twins' difference, on pictures worked by hand."""

import av
import numpy as np
import pytest

from probe.video.damage.difference import depth


def picture(pixel_format, size=(40, 24)):
    frame = av.VideoFrame(*size, pixel_format)
    for plane in frame.planes:
        samples(plane).fill(128)
    return frame


def samples(plane):
    return np.frombuffer(memoryview(plane), np.uint8).reshape(plane.height, -1)


@pytest.mark.parametrize("pixel_format", ["yuv420p", "gray"])
def test_depth_is_the_mean_luma_difference_over_32_levels(pixel_format):
    seen, marked = picture(pixel_format), picture(pixel_format)
    samples(marked.planes[0])[:16, :32] = [120] * 16 + [0] * 16
    assert depth(seen, marked).tolist() == [[0.25, 1, 0], [0, 0, 0]]


@pytest.mark.parametrize(
    ("pixel_format", "rows", "columns"),
    [("yuv420p", 8, 8), ("yuv422p", 16, 8), ("yuv444p", 16, 16)],
)
def test_blank_chroma_shows_damage_where_the_luma_agrees(pixel_format, rows, columns):
    seen, marked = picture(pixel_format), picture(pixel_format)
    samples(marked.planes[1])[:rows, : 2 * columns] = [100] * columns + [0] * columns
    assert depth(seen, marked).tolist() == [[0, 1, 0], [0, 0, 0]]


@pytest.mark.parametrize(("level", "expected"), [(128 + 16, 0), (128 + 64, 0.25)])
def test_where_all_else_agrees_more_than_faint_cr_in_any_sample_is_damage(level, expected):
    seen, marked = picture("yuv420p"), picture("yuv420p")
    samples(marked.planes[2])[1, 8:16] = level  # an eighth of a macroblock, in the bottom field
    assert depth(seen, marked).tolist() == [[0, expected, 0], [0, 0, 0]]


@pytest.mark.parametrize("other", [("yuv420p", (16, 16)), ("gray",)])
def test_twins_of_different_shapes_differ_everywhere(other):
    assert depth(picture("yuv420p"), picture(*other)).tolist() == [[1] * 3] * 2
