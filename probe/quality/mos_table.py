"""The table that maps a period's impairment to a MOS, and its file. docs/mos.md has the format."""

import bisect
import itertools
import json
import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from probe.errors import UsageError
from probe.quality.records import FrameScore
from probe.runtime.nesting import read_json
from probe.runtime.user_files import MOS_TABLE

DEFAULT_TABLE = Path(__file__).with_name("default_mos_table.json")
WORST_MOS, BEST_MOS = 1.0, 5.0
LARGEST_LOSS_EXPONENT = 2
POOLING_NAMES = ("mean", "worst", "percentile", "recency")
MEASURES: dict[str, Callable[[FrameScore], float]] = {
    "visible_share": lambda frame: frame.visible_share,
    "salient_share": lambda frame: frame.salient_share,
    "wmber_normalised": lambda frame: 1 - frame.wmber_normalised,
    "damaged_share": lambda frame: frame.damaged_share,
    "wmber": lambda frame: 1 - frame.wmber,
}
"""Each measure of a frame as an impairment: 0 is flawless and 1 is lost."""

_FORMAT = "wmber-probe-mos-table"
_VERSION = 1


@dataclass(frozen=True, slots=True)
class MosInput:
    """How the frames of a period become the one number that a table looks up."""

    measure: str = "visible_share"
    pooling: str = "mean"
    loss_exponent: float = 0.0
    """A frame's impairment is multiplied by the number of losses behind it, to this power."""


@dataclass(frozen=True, slots=True)
class Point:
    impairment: float
    mos: float
    uncertainty: float
    """The expected error of `mos`, as a standard deviation."""


@dataclass(frozen=True, slots=True)
class MosTable:
    input: MosInput
    points: tuple[Point, ...]
    """From impairment 0 upward, with the MOS strictly falling."""
    provenance: Mapping[str, Any] = field(default_factory=dict)

    def look_up(self, impairment: float) -> tuple[float, float]:
        """The MOS and its uncertainty. Past the last point, the MOS goes on falling toward 1."""
        last = self.points[-1]
        if impairment >= last.impairment:
            left = last.impairment / impairment
            return WORST_MOS + (last.mos - WORST_MOS) * left, last.uncertainty
        index = max(bisect.bisect(self.points, impairment, key=lambda p: p.impairment), 1)
        low, high = self.points[index - 1 : index + 1]
        share = max(impairment - low.impairment, 0) / (high.impairment - low.impairment)
        return (
            low.mos + share * (high.mos - low.mos),
            low.uncertainty + share * (high.uncertainty - low.uncertainty),
        )


def load_table(path: Path | None = None) -> MosTable:
    """The table in a file, by default the one that ships with the probe."""
    path = path or DEFAULT_TABLE
    try:
        return _parse(read_json(path, MOS_TABLE))
    except json.JSONDecodeError as error:
        raise UsageError(
            f"{path}, line {error.lineno}: not JSON ({error.msg}); "
            "make a MOS table with 'wmber-probe calibrate'"
        ) from error
    except ValueError as error:
        raise UsageError(
            f"{path}: {error}; make a MOS table with 'wmber-probe calibrate'"
        ) from error


def table_text(table: MosTable) -> str:
    """The table as its file holds it, one point to a line."""
    head = {
        "format": _FORMAT,
        "version": _VERSION,
        "input": asdict(table.input),
        "provenance": dict(table.provenance),
    }
    points = ",\n".join(f"    {json.dumps(asdict(point))}" for point in table.points)
    opened = json.dumps(head, indent=2, ensure_ascii=False).removesuffix("\n}")
    return f'{opened},\n  "points": [\n{points}\n  ]\n}}\n'


def _parse(document: object) -> MosTable:
    if _member(document, "format") != _FORMAT:
        raise ValueError(f"'format' is not '{_FORMAT}'")
    if (version := _number(document, "version", 1, math.inf)) != _VERSION:
        raise ValueError(
            f"the table has version {version:g} and this probe reads version {_VERSION}, "
            "so upgrade the probe or use an older table"
        )
    recipe, rows = _member(document, "input"), _member(document, "points")
    provenance = _member(document, "provenance")
    if not isinstance(provenance, dict):
        raise ValueError("'provenance' is not an object")
    if not isinstance(rows, list) or len(rows) < 2:
        raise ValueError("'points' is not a list of at least two points")
    points = tuple(_point(row, number) for number, row in enumerate(rows, 1))
    if points[0].impairment != 0:
        raise ValueError("the first point is not at impairment 0")
    for number, (low, high) in enumerate(itertools.pairwise(points), 2):
        if high.impairment <= low.impairment or high.mos >= low.mos:
            raise ValueError(f"at point {number}, 'impairment' must rise and 'mos' must fall")
    return MosTable(
        MosInput(
            _choice(recipe, "measure", tuple(MEASURES)),
            _choice(recipe, "pooling", POOLING_NAMES),
            _number(recipe, "loss_exponent", 0, LARGEST_LOSS_EXPONENT),
        ),
        points,
        provenance,
    )


def _point(row: object, number: int) -> Point:
    try:
        return Point(
            _number(row, "impairment", 0, math.inf),
            _number(row, "mos", WORST_MOS, BEST_MOS),
            _number(row, "uncertainty", 0, BEST_MOS - WORST_MOS),
        )
    except ValueError as error:
        raise ValueError(f"at point {number}, {error}") from error


def _member(parent: object, key: str) -> object:
    if not isinstance(parent, dict) or key not in parent:
        raise ValueError(f"'{key}' is missing")
    return parent[key]


def _number(parent: object, key: str, low: float, high: float) -> float:
    value = _member(parent, key)
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        raise ValueError(f"'{key}' is {value!r:.40}, not a number")
    if not low <= value <= high:
        raise ValueError(f"'{key}' is {value:g}, outside {low:g} to {high:g}")
    return float(value)


def _choice(parent: object, key: str, names: tuple[str, ...]) -> str:
    value = _member(parent, key)
    if not isinstance(value, str) or value not in names:
        raise ValueError(f"'{key}' is {value!r:.40}, not one of {', '.join(names)}")
    return value
