"""From rated impairments to a MOS table that says where it came from."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import scipy

from probe import __version__
from probe.errors import ProbeError
from probe.lab.mos.agreement import agreement, content_folds, cross_validate, ten_folds
from probe.lab.mos.curve import ASSUMED_CLEAN_MOS, TOLERANCE, fit_curve
from probe.lab.mos.evaluation import table_predictor
from probe.lab.mos.ratings import MOST_RATINGS
from probe.quality.mos_table import BEST_MOS, WORST_MOS, MosInput, MosTable

_FEWEST_DAMAGED = 5


@dataclass(frozen=True, slots=True, order=True)
class Sample:
    content: str
    """Empty where it is not known."""
    impairment: float
    mos: float


def calibrate(
    samples: Sequence[Sample],
    recipe: MosInput,
    *,
    source: str,
    saliency: str | None = None,
    assumptions: Sequence[str] = (),
    keep_scores: bool = True,
) -> MosTable:
    """The table for samples in any order. With `keep_scores`, later scores can be added to it."""
    samples = sorted(
        Sample(s.content, float(f"{s.impairment:.9g}"), round(s.mos, 9)) for s in samples
    )
    impairments, mos = np.array([s.impairment for s in samples]), np.array([s.mos for s in samples])
    damaged = impairments[impairments > 0]
    if damaged.size < _FEWEST_DAMAGED or len(samples) > MOST_RATINGS:
        raise ProbeError(
            f"there are {len(samples)} scores, {damaged.size} of damaged clips; "
            f"give at least {_FEWEST_DAMAGED} of damaged clips, and at most {MOST_RATINGS} in all"
        )
    contents = [sample.content for sample in samples]
    by_content = all(contents) and len(set(contents)) > 2
    folds = content_folds(contents) if by_content else ten_folds(impairments, mos)
    curve = fit_curve(impairments, mos, folds)
    if np.ptp(mos) == 0 or scipy.stats.spearmanr(impairments, mos).statistic >= 0:
        raise ProbeError(
            "the scores do not fall as damage rises; check them, and --scale WORST BEST"
        )
    held_out = agreement(cross_validate(table_predictor, impairments, mos, folds), mos, TOLERANCE)
    assumed = [*assumptions, "The curve outside 'rated_impairments' is extrapolated."]
    if damaged.size == len(samples):
        assumed.append(f"No clean clip was rated: its MOS is at least {ASSUMED_CLEAN_MOS}.")
    provenance: dict[str, object] = {
        "source": source,
        "made_by": f"wmber-probe {__version__}",
        "saliency": saliency,
        "clips": len(samples),
        "rated_impairments": [float(f"{end:.6g}") for end in (damaged.min(), damaged.max())],
        "assumed": assumed,
        "lambda": round(curve.decay, 3),
        "validation": "one content left out" if by_content else "ten folds",
        "held_out": {name: round(value, 3) for name, value in asdict(held_out).items()},
    }
    if keep_scores:
        provenance["scores"] = [asdict(sample) for sample in samples]
    return MosTable(recipe, curve.points, provenance)


def samples_of(table: MosTable, path: Path) -> list[Sample]:
    """The scores that an earlier table was made from."""
    try:
        samples = [
            Sample(str(row["content"]), float(row["impairment"]), float(row["mos"]))
            for row in table.provenance["scores"]
        ]
    except (KeyError, TypeError, ValueError) as error:
        raise ProbeError(
            f"{path} does not hold its scores; calibrate from all of them anew"
        ) from error
    if not all(0 <= s.impairment < math.inf and WORST_MOS <= s.mos <= BEST_MOS for s in samples):
        raise ProbeError(f"{path} holds a score out of range; calibrate from all of them anew")
    return samples
