"""The face model for validation runs, which must not depend on what happens to be installed."""

import functools
from pathlib import Path

from probe.saliency.faces import FaceDetector, open_detector
from probe.saliency.fetch import install_model
from tools.corpus import work_directory


@functools.cache
def face_model() -> Path:
    return install_model(work_directory("model"))


@functools.cache
def face_detector() -> FaceDetector:
    detector = open_detector(face_model())
    if detector is None:
        raise SystemExit("this run needs faces; install the 'faces' extra")
    return detector
