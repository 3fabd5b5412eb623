"""Print the table of docs/staq.md: each stage of STAQ against the EPFL scores.

Run `python -m tools.reference_staq`. It takes a few minutes once, and keeps what it measured.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from statistics import fmean

import numpy as np

from probe.arrays import FloatArray
from probe.lab.compare import Options, Reference
from probe.lab.compare.staq.features import load_features, save_features
from probe.lab.compare.staq.transitions import (
    Transition,
    matching_share,
    mended_score,
    standardised_score,
)
from probe.lab.mos.agreement import correlation
from tools.epfl import LARGE_CONTENTS, RatedClip, recreate
from tools.markdown import table
from tools.reference_table import Bench
from tools.reference_values import PASSES, VALUES


def _rescaled(transition: Transition) -> Transition:
    return replace(transition, channels=transition.channels / (1, 255**2, 255**2))


def _unmatched(reference: Transition, test: Transition) -> float:
    return 1 - matching_share(reference.vectors, test.vectors)


# The first three add up to four times the fourth.
STAGES: dict[str, Callable[[Transition, Transition], float]] = {
    "The term for matching vectors": _unmatched,
    "The term for luma": lambda r, t: float(t.channels[0] - r.channels[0]),
    "The two terms for chroma": lambda r, t: float((r.channels - t.channels)[1:].sum()),
    "`staq`, a quarter of their sum": standardised_score,
    "The same, with the sign of matching turned": (
        lambda r, t: standardised_score(r, t) - _unmatched(r, t) / 2
    ),
    "The same, with chroma from 0 to 1 instead": (
        lambda r, t: standardised_score(_rescaled(r), _rescaled(t))
    ),
    "The term for luma alone, without its sign": lambda r, t: abs(t.channels[0] - r.channels[0]),
    "`staq-mended`": mended_score,
}


def main() -> None:
    clips = recreate()
    pairs = [
        list(zip(_transitions(clip.reference), _transitions(clip.path), strict=True))
        for clip in clips
    ]
    rows = []
    for label, stage in STAGES.items():
        values = np.array([fmean(stage(*pair) for pair in clip) for clip in pairs])
        figures = (f"{pearson:.3f}" for pearson in _pearsons(clips, values))
        rows.append([label, f"{values.mean():.3f}", f"{values.std():.3f}", *figures])
    header = ("Stage", "Mean", "Deviation", "Pearson", "On the three unseen contents")
    print(*table(header, rows), sep="\n")


def _pearsons(clips: Sequence[RatedClip], values: FloatArray) -> tuple[float, float]:
    """Each content is predicted from the other eight. The mended form was chosen on CIF alone."""
    judgement = Bench(clips).by_table(values.tolist())
    unseen = np.array([clip.content in LARGE_CONTENTS for clip in clips])
    mos = np.array([clip.mos for clip in clips])
    return judgement.agreement.pearson, correlation(judgement.predicted[unseen], mos[unseen])


def _transitions(video: Path) -> list[Transition]:
    """These clips lose slices but no whole frame, so they need no alignment."""
    stored = VALUES / "staq" / f"{video.stem}.npz"
    if not stored.exists():
        stored.parent.mkdir(parents=True, exist_ok=True)
        partial = stored.with_suffix(".part")
        save_features(Reference(video, Options(every=PASSES["staq"].every)).features, partial)
        partial.replace(stored)
    features = load_features(stored)
    return list(map(Transition, features.vectors, features.channels))


if __name__ == "__main__":
    main()
