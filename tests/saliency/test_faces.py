import logging
import subprocess
import sys

import numpy as np
import pytest
from skimage import data

from probe.saliency import faces
from probe.saliency.faces import anchors, open_detector, suppress_overlaps
from probe.saliency.thumbnail import Window
from probe.saliency.tracker import SaliencyTracker
from tests.support import ROOT
from tests.support.scenes import frame_of, peak, picture_of, texture


@pytest.fixture(scope="module")
def portrait():
    """NASA's public-domain portrait in scikit-image, with the face at (705, 120) of 1024x576."""
    image = np.full((576, 1024, 3), 0.4)
    image[:512, 480:992] = data.astronaut() / 255
    return image


def test_anchors_follow_the_models_layers():
    short, full = anchors(128), anchors(192)
    assert (len(short), len(full)) == (896, 2304)
    assert short[[0, 1, 2, 511, 512, 518]].tolist() == [
        [4, 4], [4, 4], [12, 4], [124, 124], [8, 8], [24, 8]
    ]  # fmt: skip
    assert full[[0, 1, 48, -1]].tolist() == [[2, 2], [6, 2], [2, 6], [190, 190]]


def test_overlapping_boxes_merge_by_confidence_and_broken_ones_go():
    boxes = [(0.8, 0.5, 0.2, 0.2), (0.3, 0.5, 0.2, 0.2), (0.35, 0.5, 0.2, 0.2), (np.nan, 0, 1, 1)]
    near, far = suppress_overlaps(np.array(boxes), np.array([0.5, 0.9, 0.6, 1]))
    assert (near.x, near.confidence, far.x) == pytest.approx((0.32, 0.9, 0.8))


@pytest.mark.parametrize("window", [Window(), Window(0.5, 0, 0.4, 1), Window(0.25, 0, 0.75, 0.5)])
@pytest.mark.parametrize("pixel_format", ["yuv420p", "yuv422p10le"])
def test_the_real_model_finds_a_face_where_it_is(face_model, portrait, window, pixel_format):
    face = open_detector(face_model).detect(frame_of(portrait, pixel_format), window)[0]
    assert (face.x * 1024, face.y * 576) == pytest.approx((705, 120), abs=15)
    assert (face.width * 1024, face.height * 576) == pytest.approx((100, 100), abs=25)


def test_the_real_model_finds_no_face_in_noise(face_model):
    detector = open_detector(face_model)
    assert detector.detect(frame_of(texture(216, 384))) == []
    assert detector.working


@pytest.mark.parametrize("name", ["default", "semantic"])
def test_a_face_draws_weight_from_the_first_picture(face_model, portrait, name):
    tracker = SaliencyTracker(name, open_detector(face_model))
    with_faces, without = (t.weigh(picture_of(portrait)) for t in (tracker, SaliencyTracker(name)))
    assert tracker.name == f"{name}+faces"
    assert peak(with_faces) == pytest.approx((7, 44), abs=3)
    assert with_faces[7, 44] / with_faces.mean() > 1.5 * without[7, 44] / without.mean()


@pytest.mark.skipif(faces.installed_runtime() != "tflite_runtime", reason="the successor is in use")
def test_the_successor_runtime_finds_the_same_face(face_model, portrait, tmp_path):
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-compile", "--target", tmp_path]
    subprocess.run([*pip, "--no-deps", "ai-edge-litert>=2,<3", "backports.strenum"], check=True)
    np.save(tmp_path / "portrait.npy", portrait)
    script = (
        "import pathlib, sys, numpy; sys.path.append(sys.argv[2]);"
        "from probe.saliency.faces import *; from tests.support.scenes import frame_of;"
        "frame = frame_of(numpy.load(sys.argv[2] + '/portrait.npy'));"
        "face = open_detector(pathlib.Path(sys.argv[1])).detect(frame)[0];"
        "print(installed_runtime(), face.x, face.y, face.width)"
    )
    command = [sys.executable, "-c", script, face_model, tmp_path]
    runtime, *box = subprocess.check_output(command, cwd=ROOT, text=True).split()
    face = open_detector(face_model).detect(frame_of(portrait))[0]
    assert runtime == "ai_edge_litert"
    assert list(map(float, box)) == pytest.approx([face.x, face.y, face.width], abs=1e-3)


def test_the_runtime_is_not_imported_before_a_detection(face_model):
    script = (
        "import pathlib, sys; from probe.saliency.faces import *;"
        "assert open_detector(pathlib.Path(sys.argv[1]));"
        "assert installed_runtime() not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", script, face_model], check=False).returncode == 0


def test_a_missing_model_or_runtime_is_said_once(tmp_path, monkeypatch, caplog):
    model = tmp_path / "model.tflite"
    assert open_detector(model) is None
    model.touch()
    monkeypatch.setattr(faces, "installed_runtime", lambda: None)
    assert open_detector(model) is None
    no_model, no_runtime = caplog.messages
    assert str(model) in no_model
    assert "'faces' extra" in no_runtime


def test_a_broken_model_is_said_once_and_the_name_drops_faces(tmp_path, caplog):
    model = tmp_path / "model.tflite"
    model.write_bytes(b"not a model")
    tracker = SaliencyTracker("default", faces.FaceDetector(model, faces.installed_runtime()))
    with caplog.at_level(logging.WARNING):
        maps = [tracker.weigh(picture_of(texture(64, 64), index)) for index in range(40)]
    assert len(caplog.messages) == 1
    assert tracker.name == "default"
    assert maps[-1].min() > 0
