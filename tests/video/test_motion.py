import gc
import sys

import numpy as np
import pytest
from scipy import ndimage

from probe.lab.gaze.playback import play
from probe.video.motion import estimate_motion, stream_motion
from tests.support.scenes import encode, texture

X264 = {"x264-params": "bframes=2:b-adapt=0:b-pyramid=0:ref=1:qp=20"}


def panning(path, codec, **options):
    """Two pixels right and one up in each frame: 50 and -25 pixels a second, 128 high."""
    images = [np.roll(texture(128, 192), (-i, 2 * i), (0, 1)) for i in range(7)]
    return encode(path, images, codec, **options)


@pytest.mark.parametrize(
    ("codec", "options"), [("libx264", X264), ("mpeg2video", {"bf": "2", "b": "2M"})]
)
def test_vectors_give_one_velocity_whatever_the_distance_to_the_reference(tmp_path, codec, options):
    fields = [stream_motion(p) for p in play(panning(tmp_path / "pan.ts", codec, **options))]
    assert fields[0] is None
    assert len(fields) == 7
    for field in fields[1:-1]:  # FFmpeg flushes the last MPEG-2 picture without its vectors.
        velocity = np.median(field.velocity[:, field.known], 1) * 128
        assert velocity == pytest.approx((50, -25), abs=2)


def test_reading_vectors_leaves_no_reference_to_the_frame(tmp_path):
    picture = list(play(panning(tmp_path / "pan.ts", "libx264", **X264)))[1]
    gc.disable()
    try:
        references = sys.getrefcount(picture.frame)
        field = stream_motion(picture)
        remaining = sys.getrefcount(picture.frame)
    finally:
        gc.enable()
    assert field.known.any()
    assert remaining == references


@pytest.mark.parametrize("shift", [(0, 0), (2, -3), (0.3, 0), (-1.5, 0.75)])
def test_the_estimate_finds_whole_and_fractional_shifts(shift):
    before = texture(108, 192, grain=1.5)
    after = ndimage.shift(before, shift, mode="wrap")
    right, down = np.median(estimate_motion(before, after, 0.5).velocity, (1, 2)) * 108 * 0.5
    assert (down, right) == pytest.approx(shift, abs=0.1)


@pytest.mark.parametrize("shape", [(108, 192), (3, 2)])
def test_a_flat_picture_does_not_move(shape):
    flat = np.full(shape, 0.5, np.float32)
    assert not estimate_motion(flat, flat, 0.04).velocity.any()
