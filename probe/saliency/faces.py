"""Face detection with a BlazeFace TFLite model (Bazarevsky et al., 2019)."""

import importlib
import importlib.util
import logging
import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from probe.arrays import FloatArray
from probe.saliency import thumbnail
from probe.saliency.model import find_model
from probe.saliency.thumbnail import WHOLE, Window

if TYPE_CHECKING:
    import av

log = logging.getLogger(__name__)

MIN_CONFIDENCE = 0.4

_RUNTIMES = ("ai_edge_litert", "tflite_runtime")
_INSTALL_RUNTIME = "install the 'faces' extra"
_ANCHOR_LAYERS = {128: ((8, 2), (16, 6)), 192: ((4, 1),)}
"""By input size (the short-range and full-range models): strides and anchors per cell."""
_SAME_FACE_OVERLAP = 0.3
_MAX_FACES = 16


@dataclass(frozen=True, slots=True)
class Face:
    """A box by its centre and size, in shares of the picture's width and height."""

    x: float
    y: float
    width: float
    height: float
    confidence: float = 1.0


class FaceDetector:
    """Loads the runtime and the model at the first detection. Not for several threads at once."""

    def __init__(self, model: Path, runtime: str) -> None:
        self._model, self._runtime = model, runtime
        self._network: _Network | None = None
        self.working = True
        """False once the model or the runtime has failed; no face is found from then on."""

    def detect(self, frame: "av.VideoFrame", window: Window = WHOLE) -> list[Face]:
        """The faces in a part of the picture, the surest first."""
        if not self.working:
            return []
        try:
            self._network = self._network or _Network(self._model, self._runtime)
            boxes, confidence = self._network.run(frame, window)
        except Exception as error:  # The runtimes raise anything from SystemError to ValueError.
            self.working = False
            log.warning(
                "faces are off: %s cannot run %s (%s); %s and run 'wmber-probe fetch-model'",
                *(self._runtime, self._model, " ".join(str(error).split()), _INSTALL_RUNTIME),
            )
            return []
        return suppress_overlaps(boxes, confidence)


def open_detector(path: Path | None) -> FaceDetector | None:
    """A detector for the model at `path` or the installed one; None, with a log line, without."""
    model, runtime = find_model(path), installed_runtime()
    if model is None and path is not None:
        log.warning("faces are off: there is no model at %s; check the path", path)
    elif model is None:
        log.info("faces are off: no model is installed; run 'wmber-probe fetch-model'")
    elif runtime is None:
        log.warning("faces are off: no TFLite runtime is installed; %s", _INSTALL_RUNTIME)
    else:
        return FaceDetector(model, runtime)
    return None


def installed_runtime() -> str | None:
    """The package of a TFLite runtime, found without importing it. The newer one is preferred."""
    return next((name for name in _RUNTIMES if importlib.util.find_spec(name)), None)


def anchors(size: int) -> FloatArray:
    """The anchors' centres (x, y) in input pixels, in the order of the model's output."""
    layers = []
    for stride, per_cell in _ANCHOR_LAYERS[size]:
        centres = np.arange(stride / 2, size, stride, dtype=np.float32)
        layers.append(
            np.stack(np.meshgrid(centres, centres), -1).reshape(-1, 2).repeat(per_cell, 0)
        )
    return np.concatenate(layers)


def suppress_overlaps(boxes: FloatArray, confidence: FloatArray) -> list[Face]:
    """One face for each group of overlapping boxes (x, y, width, height): their weighted mean."""
    sound = np.flatnonzero(np.isfinite(boxes).all(1) & (boxes[:, 2:] > 0).all(1))
    remaining = sound[np.argsort(-confidence[sound], kind="stable")]
    faces: list[Face] = []
    while remaining.size and len(faces) < _MAX_FACES:
        same = _overlap(boxes[remaining[0]], boxes[remaining]) > _SAME_FACE_OVERLAP
        same[0] = True
        group, remaining = remaining[same], remaining[~same]
        x, y, width, height = confidence[group] @ boxes[group] / confidence[group].sum()
        faces.append(Face(*map(float, (x, y, width, height, confidence[group[0]]))))
    return faces


def _overlap(box: FloatArray, others: FloatArray) -> FloatArray:
    """Intersection over union."""
    low = np.maximum(box[:2] - box[2:] / 2, others[:, :2] - others[:, 2:] / 2)
    high = np.minimum(box[:2] + box[2:] / 2, others[:, :2] + others[:, 2:] / 2)
    shared = (high - low).clip(0).prod(1)
    overlap: FloatArray = shared / (box[2:].prod() + others[:, 2:].prod(1) - shared)
    return overlap


class _Network:
    def __init__(self, model: Path, runtime: str) -> None:
        module = importlib.import_module(f"{runtime}.interpreter")
        self._interpreter: Any = module.Interpreter(model_path=str(model), num_threads=1)
        self._interpreter.allocate_tensors()
        picture = self._interpreter.get_input_details()[0]
        self._input, self._size = picture["index"], int(picture["shape"][1])
        outputs = {int(o["shape"][-1]): o["index"] for o in self._interpreter.get_output_details()}
        if self._size not in _ANCHOR_LAYERS or outputs.keys() != {1, 16}:
            raise ValueError("it is no BlazeFace model")
        self._boxes, self._logits = outputs[16], outputs[1]
        self._anchors = anchors(self._size)

    def run(self, frame: "av.VideoFrame", window: Window) -> tuple[FloatArray, FloatArray]:
        """The box, in shares of the picture, and the confidence of each anchor that fires."""
        # Stretching a wide picture to the square input loses faces, so it is padded with black.
        aspect = thumbnail.aspect(frame) * window.width / window.height
        rows, columns = round(self._size / max(aspect, 1)), round(self._size * min(aspect, 1))
        top, left = (self._size - rows) // 2, (self._size - columns) // 2
        square = np.full((1, self._size, self._size, 3), -1, np.float32)
        for channel, values in enumerate(thumbnail.rgb(frame, (rows, columns), window)):
            square[0, top : top + rows, left : left + columns, channel] = 2 * values - 1
        self._interpreter.set_tensor(self._input, square)
        self._interpreter.invoke()
        logits = self._interpreter.get_tensor(self._logits)[0, :, 0]
        likely = np.flatnonzero(logits >= math.log(MIN_CONFIDENCE / (1 - MIN_CONFIDENCE)))
        boxes = self._interpreter.get_tensor(self._boxes)[0, likely, :4]
        boxes[:, :2] += self._anchors[likely] - (left, top)
        boxes *= (window.width / columns, window.height / rows) * 2
        boxes[:, :2] += window.left, window.top
        return boxes, 1 / (1 + np.exp(-logits[likely]))
