"""Reference metrics: how far a distorted clip is from its original."""

from probe.lab.compare.comparison import Comparison, compare, compare_each, measure
from probe.lab.compare.names import METRIC_NAMES
from probe.lab.compare.options import Options
from probe.lab.compare.reference import Reference

__all__ = [
    "METRIC_NAMES",
    "Comparison",
    "Options",
    "Reference",
    "compare",
    "compare_each",
    "measure",
]
