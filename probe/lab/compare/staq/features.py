"""All that STAQ needs of a reference, and the file that holds it."""

import json
import math
import zipfile
import zlib
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from probe.arrays import ByteArray, FloatArray, IntArray
from probe.errors import ProbeError
from probe.lab.compare.clip import Outline, TimedFrame
from probe.lab.compare.sketches import SKETCH_SHAPE, Sketch, Sketcher
from probe.lab.compare.staq.activity import motion_class
from probe.lab.compare.staq.transitions import Transition, TransitionFinder
from probe.runtime.nesting import parse_json
from probe.runtime.user_files import STAQ_FEATURES, check_size
from probe.video.picture import MACROBLOCK

FORMAT = "wmber-probe-staq-features"
VERSION = 1

_LARGEST_HEADER_BYTES = 1 << 20
_FAULTS_OF_A_WRONG_ARCHIVE = (
    *(ValueError, LookupError, TypeError, AttributeError, EOFError, zipfile.BadZipFile, zlib.error),
    RuntimeError,  # encrypted, or packed in an unknown way
    MemoryError,  # an array claims a size that the file does not hold
    OverflowError,
)


@dataclass(frozen=True, slots=True)
class Features:
    outline: Outline
    sketches: list[Sketch]
    """One for each frame, to align a distorted clip by."""
    step: int
    vectors: IntArray
    """Shaped [transitions, rows, columns, 2], from frames 0, `step`, twice `step` and so on."""
    channels: FloatArray

    def transition(self, index: int) -> Transition:
        """The one that starts at frame `index`."""
        return Transition(self.vectors[index // self.step], self.channels[index // self.step])

    @property
    def motion_class(self) -> int:
        return motion_class(self.vectors)


def extract_features(outline: Outline, frames: Iterable[TimedFrame], step: int) -> Features:
    if min(outline.width, outline.height) < MACROBLOCK:
        raise ProbeError(f"STAQ needs pictures of {MACROBLOCK} pixels a side; use a larger clip")
    finder, sketcher = TransitionFinder(step), Sketcher()
    sketches, transitions = [], []
    for index, timed in enumerate(frames):
        sketches.append(sketcher.draw(timed))
        if transition := finder.add(index, timed.frame):
            transitions.append(transition)
    if not transitions:
        raise ProbeError("STAQ compares each frame with the next; use a clip of two frames or more")
    vectors = np.stack([transition.vectors for transition in transitions])
    channels = np.stack([transition.channels for transition in transitions])
    return Features(outline, sketches, step, vectors, channels)


def save_features(features: Features, path: Path) -> None:
    header = {"format": FORMAT, "version": VERSION, "step": features.step}
    with path.open("wb") as file:
        np.savez_compressed(
            file,
            header=json.dumps(header | {"clip": asdict(features.outline)}),
            times_s=[sketch.time_s for sketch in features.sketches],
            sketches=[sketch.luma for sketch in features.sketches],
            vectors=features.vectors,
            channels=features.channels,
        )


def holds_features(path: Path) -> bool:
    """Whether a file begins as an archive does, which no video file would."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) == b"PK\x03\x04"


def load_features(path: Path) -> Features:
    check_size(path, STAQ_FEATURES)
    try:
        with path.open("rb") as file, np.load(file) as archive:
            _check_unpacked_size(archive.zip, path)
            header: Any = parse_json(str(archive["header"]), path, STAQ_FEATURES)
            if (header["format"], header["version"]) != (FORMAT, VERSION):
                raise ProbeError(
                    f"{path} is version {header['version']} of {header['format']}, and this "
                    f"release reads version {VERSION} of {FORMAT}; save the features again"
                )
            sketches = _sketches(archive["times_s"], archive["sketches"])
            outline, step = _outline(header["clip"]), header["step"]
            features = Features(outline, sketches, step, archive["vectors"], archive["channels"])
        _check_shapes(features)
    except _FAULTS_OF_A_WRONG_ARCHIVE as error:
        raise ProbeError(
            f"{path} is not a whole file of STAQ features; make one with --save-features"
        ) from error
    return features


def _check_unpacked_size(archive: zipfile.ZipFile, path: Path) -> None:
    if sum(member.file_size for member in archive.infolist()) > STAQ_FEATURES.most_bytes:
        raise STAQ_FEATURES.too_large(f"{path}, unpacked,")
    if archive.getinfo("header.npy").file_size > _LARGEST_HEADER_BYTES:
        raise ValueError("the header is too long")


def _outline(fields: dict[str, Any]) -> Outline:
    outline = Outline(**fields)
    finite = all(value is None or math.isfinite(value) for value in fields.values())
    if not finite or outline.period_s <= 0 or outline.stated_rate == 0:
        raise ValueError(f"the clip is {outline}")
    return outline


def _sketches(times_s: FloatArray, lumas: ByteArray) -> list[Sketch]:
    if lumas.shape != (*times_s.shape, *SKETCH_SHAPE):
        raise ValueError(f"sketches are shaped {lumas.shape}")
    return [Sketch(float(time_s), luma) for time_s, luma in zip(times_s, lumas, strict=True)]


def _check_shapes(features: Features) -> None:
    count = len(range(0, len(features.sketches) - 1, features.step))
    grid = (features.outline.height // MACROBLOCK, features.outline.width // MACROBLOCK)
    found = (features.vectors.shape, features.channels.shape)
    if not count or found != ((count, *grid, 2), (count, 3)):
        raise ValueError(f"arrays are shaped {found}")
