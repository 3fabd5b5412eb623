import math

import numpy as np
import pytest

from probe.errors import ProbeError, UsageError
from probe.lab.compare import Options, ewpsnr, measure
from tests.support.clips import pan, write

LUMAS = pan(4)
HEADER = "video,start_ms,duration_ms,x,y\n"


@pytest.fixture
def clips(tmp_path):
    """The left third is off by 4 levels, then 8, 12 and 16."""
    damaged = [luma + (np.arange(96) < 32) * np.uint8(4 * n) for n, luma in enumerate(LUMAS, 1)]
    return write(tmp_path / "original.mkv", LUMAS), write(tmp_path / "damaged.mkv", damaged)


def looking(clips, rows):
    (clips[0].parent / "fixations.csv").write_text(HEADER + rows)


def test_ewpsnr_and_its_poolings_follow_the_papers_equations(clips):
    looking(clips, "original,0,1000,30.5,20.5\nother,0,1000,90,9\n")
    deviation = 3 * 64 / math.degrees(2 * math.atan(1 / 6))
    y, x = np.indices((64, 96))
    weights = np.exp(-((x - 30) ** 2 + (y - 20) ** 2) / (2 * deviation**2))
    share = weights[:, :32].sum() / weights.sum()
    frames = [10 * math.log10(255**2 / (share * error**2)) for error in (4, 8, 12, 16)]
    expected = {
        "ewpsnr": np.mean(frames),
        "ewpsnr-min": frames[-1],
        "ewpsnr-weighted": np.average(frames, weights=(3, 4, 5, 6)),
    }
    assert measure(*clips, list(expected), Options(fovea_deg=3)) == pytest.approx(expected)


def test_damage_counts_where_people_look(clips):
    names = ["psnr", "ewpsnr", "psnr-gaze"]
    looking(clips, "original,0,1000,10,30\n")
    on_it = measure(*clips, names)
    looking(clips, "original,0,1000,80,30\n")
    away = measure(*clips, names)
    for name in names[1:]:
        assert on_it[name] + 4 < on_it["psnr"] < away[name] - 20


def test_a_viewer_in_every_pixel_or_none_gives_plain_mse():
    error = np.random.default_rng(0).random((16, 24))
    everywhere = np.indices((24, 16)).reshape(2, -1).T + 0.5
    assert ewpsnr.ewmse(error, everywhere, 0.1) == pytest.approx(error.mean())
    assert ewpsnr.ewmse(error, np.empty((0, 2)), 2) == pytest.approx(error.mean())


def test_fitted_weights_find_the_moments_that_decide_the_score(tmp_path):
    clips = np.random.default_rng(0).normal(35, 5, (400, 10))
    weights = ewpsnr.fit_pooling_weights(list(clips), clips[:, 7:].mean(axis=1))
    assert weights[7:].sum() > 0.85
    ewpsnr.save_pooling_weights(weights, tmp_path / "weights.json")
    assert (ewpsnr.load_pooling_weights(tmp_path / "weights.json") == weights).all()


def test_gaze_is_required(clips):
    with pytest.raises(UsageError, match="pass --fixations"):
        measure(*clips, ["ewpsnr"])


@pytest.mark.parametrize("row", ["original,0,1000,500,500\n", "original,9000,100,9,9\n"])
def test_gaze_that_never_falls_on_the_clip_is_refused(clips, row):
    looking(clips, row)
    with pytest.raises(ProbeError, match="no fixation in"):
        measure(*clips, ["ssim-gaze"])
