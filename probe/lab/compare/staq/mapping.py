"""From a score of STAQ's to an opinion score, with a fuzzy system per motion class.

A file's format is named after the score, as a mapping of one would make nonsense of the other.
"""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from probe.arrays import FloatArray, IntArray
from probe.errors import ProbeError
from probe.lab.compare.fitted import finite_array, read_fitted, write_fitted
from probe.lab.compare.staq.activity import CLASSES
from probe.lab.compare.staq.fuzzy import RULES, FuzzySystem, fit_fuzzy

FORMAT = "wmber-probe-{score}-mapping"
VERSION = 1
FEWEST_CLIPS = 2 * RULES


@dataclass(frozen=True, slots=True)
class StaqMapping:
    by_class: dict[int, FuzzySystem]
    all_classes: FuzzySystem
    """Stands in for a class that had too few clips."""

    def score(self, value: float, motion_class: int) -> float:
        return float(self.by_class.get(motion_class, self.all_classes)(np.array([value]))[0])


def fit_mapping(values: FloatArray, classes: IntArray, scores: FloatArray) -> StaqMapping:
    if len(np.unique(values)) < FEWEST_CLIPS:
        raise ProbeError(
            f"STAQ's mapping needs at least {FEWEST_CLIPS} clips that differ; rate more clips"
        )
    by_class = {
        number: fit_fuzzy(values[classes == number], scores[classes == number])
        for number in CLASSES
        if len(np.unique(values[classes == number])) >= FEWEST_CLIPS
    }
    return StaqMapping(by_class, fit_fuzzy(values, scores))


def save_mapping(mapping: StaqMapping, path: Path, score: str = "staq") -> None:
    by_class = {str(number): _fields(system) for number, system in mapping.by_class.items()}
    fields = {"all_classes": _fields(mapping.all_classes), "by_class": by_class}
    write_fitted(path, FORMAT.format(score=score), VERSION, fields)


def load_mapping(path: Path, score: str = "staq") -> StaqMapping:
    def parse(document: Any) -> StaqMapping:
        by_class = {int(number): _system(fields) for number, fields in document["by_class"].items()}
        return StaqMapping(by_class, _system(document["all_classes"]))

    return read_fitted(path, FORMAT.format(score=score), VERSION, parse)


def _fields(system: FuzzySystem) -> dict[str, Any]:
    return {name: np.asarray(value).tolist() for name, value in asdict(system).items()}


def _system(fields: Any) -> FuzzySystem:
    low, high = finite_array(fields["input_range"], (2,))
    worst, best = finite_array(fields["output_range"], (2,))
    memberships = finite_array(fields["memberships"], (RULES, 4))
    if low >= high or worst > best or (memberships[:, ::2] <= 0).any():
        raise ValueError("ranges must rise and deviations be positive")
    outputs = finite_array(fields["outputs"], (RULES, 2))
    return FuzzySystem((low, high), (worst, best), memberships, outputs)
