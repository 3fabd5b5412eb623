import json
import math

import numpy as np
import pytest

from probe.cli.main import main
from probe.lab.gaze import fixations as gaze
from tests.support.video import intact

MAP = np.array([[0.0, 0], [0, 4]])
ON_PEAK, BESIDE = [20.0, 20], [3.0, 20]


def test_nss_is_the_mean_z_score_at_the_fixations():
    assert gaze.nss(MAP, np.array([ON_PEAK])) == pytest.approx(math.sqrt(3))
    assert gaze.nss(MAP, np.array([ON_PEAK, BESIDE])) == pytest.approx(1 / math.sqrt(3))
    assert gaze.nss(np.ones((2, 2)), np.array([ON_PEAK])) == 0


def test_auc_counts_a_tie_as_half():
    assert (gaze.auc(MAP, np.array([ON_PEAK])), gaze.auc(MAP, np.array([BESIDE]))) == (7 / 8, 3 / 8)


def test_a_wooding_map_falls_by_root_e_two_degrees_from_the_fixation():
    height = 946  # 50 pixels to the degree, from three heights away
    values = gaze.wooding_map(np.array([[300.5, 200.5]]), 600, height, cell=1)
    assert values[200, 300] == 1
    assert values[200, 400] == pytest.approx(math.exp(-0.5), abs=0.002)


def test_only_fixations_that_are_on_screen_at_the_time_count(tmp_path):
    path = tmp_path / "fixations.csv"
    path.write_text("start_ms,duration_ms,x,y\n0,100,5,6\n100,100,7,8\n100,100,700,8\n")
    (fixations,) = gaze.read_fixations(path).values()
    assert fixations.at(0.1, 64, 64).tolist() == [[7, 8]]
    assert np.array_equal(gaze.gaze_weights(fixations, 9, 64, 64), np.ones((4, 4)))


@pytest.mark.parametrize(("point", "predicted"), [("96,64", True), ("4,4", False)])
def test_evaluate_judges_a_map_against_fixations(tmp_path, capsys, point, predicted):
    video, fixations = tmp_path / "clip.ts", tmp_path / "fixations.csv"
    video.write_bytes(intact())
    fixations.write_text(f"video,start_ms,duration_ms,x,y\nclip,0,2000,{point}\n")
    main(["evaluate", str(fixations), "--video", str(video), "--saliency", "centre", "--json"])
    (result,) = json.loads(capsys.readouterr().out)["results"]
    assert (result["nss"] > 0, result["auc"] > 0.5) == (predicted, predicted)
