"""The probe's frame scores on the re-created EPFL clips, under every saliency, with a cache."""

import hashlib
import json
from dataclasses import astuple
from pathlib import Path

import av

import probe
from probe.analysis import analyze_recording
from probe.lab.gaze.playback import play
from probe.lab.mos.clip_scores import reweighed, score_clip
from probe.quality.records import FrameScore
from probe.saliency.tracker import SALIENCY_NAMES, SaliencyTracker
from probe.settings import Settings
from tools.epfl import CACHE
from tools.face_model import face_detector, face_model

DEFAULT = "default+faces"
PARTIAL = "partial"

_SCORING_CODE = ("video/**/*.py", "saliency/*.py", "quality/scorer.py", "quality/wmber.py")


def cache_directory() -> Path:
    """A directory that changes with the code that scores frames."""
    digest = hashlib.sha256(av.__version__.encode())
    for pattern in _SCORING_CODE:
        for source in sorted(Path(probe.__file__).parent.glob(pattern)):
            digest.update(source.read_bytes())
    return CACHE / f"scores-{digest.hexdigest()[:12]}"


def frame_scores(clip: Path, directory: Path) -> dict[str, list[FrameScore]]:
    """By the saliency's name in reports. `DEFAULT` holds the pipeline's own scores.

    `PARTIAL` holds those of that decode mode, with the default saliency.
    """
    cached = directory / f"{clip.stem}.json"
    if not cached.exists():
        rows = {name: list(map(astuple, frames)) for name, frames in _measure(clip).items()}
        directory.mkdir(parents=True, exist_ok=True)
        partial = cached.with_suffix(".part")
        partial.write_text(json.dumps(rows))
        partial.replace(cached)
    rows = json.loads(cached.read_text())
    return {name: [FrameScore(*row) for row in frames] for name, frames in rows.items()}


def _measure(clip: Path) -> dict[str, list[FrameScore]]:
    """The damage is found once; a second, plain decode shows the pictures to the other maps."""
    scores = score_clip(clip, Settings(face_model=face_model(), keep_maps=True))
    if scores.saliency != DEFAULT:
        raise SystemExit("the face model does not run; install the 'faces' extra")
    trackers = [
        SaliencyTracker(name, face_detector() if name == "semantic" else None)
        for name in SALIENCY_NAMES
    ]
    results: dict[str, list[FrameScore]] = {tracker.name: [] for tracker in trackers}
    for frame, maps, picture in zip(scores.frames, scores.maps, play(clip), strict=True):
        for tracker in trackers:
            score = reweighed(frame, maps, tracker.weigh(picture)) if maps else frame
            results[tracker.name].append(score)
    return {DEFAULT: scores.frames, **results, PARTIAL: partial_scores(clip)}


def partial_scores(clip: Path) -> list[FrameScore]:
    frames: list[FrameScore] = []
    settings = Settings(decode="partial", face_model=face_model())
    analyze_recording(str(clip), settings, lambda _, frame, __: frames.append(frame))
    return frames
