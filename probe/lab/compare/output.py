"""A comparison as a table for people, as JSON, and frame by frame as CSV."""

import csv
import json
from pathlib import Path

from probe.lab.compare.comparison import Comparison

SCHEMA = 1


def as_table(comparison: Comparison) -> str:
    rows = {name: f"{value:.4f}" for name, value in comparison.metrics.items()}
    rows |= {name.replace("_", " "): str(count) for name, count in _counts(comparison).items()}
    width = max(map(len, rows))
    return "\n".join(f"{name:<{width}}  {value:>10}" for name, value in rows.items())


def as_json(comparison: Comparison) -> str:
    document = {"schema": SCHEMA, "metrics": comparison.metrics, **_counts(comparison)}
    return json.dumps(document, allow_nan=False)


def write_frames(comparison: Comparison, path: Path) -> None:
    """A cell is empty where a metric has no value for that frame."""
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["frame", "time_s", "lost", *comparison.readings])
        for frame in comparison.frames:
            values = (reading.by_frame.get(frame.index) for reading in comparison.readings.values())
            writer.writerow([frame.index, f"{frame.time_s:.6f}", int(frame.lost), *values])


def _counts(comparison: Comparison) -> dict[str, int]:
    counts = {
        "frames": len(comparison.frames),
        "lost_frames": sum(frame.lost for frame in comparison.frames),
        "skipped_frames": comparison.frames[0].index,
    }
    if comparison.motion_class is not None:
        counts["motion_class"] = comparison.motion_class
    return counts
