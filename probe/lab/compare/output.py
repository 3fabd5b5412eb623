"""A comparison as a table for people, as JSON, and frame by frame as CSV."""

import csv
import json
from dataclasses import asdict
from pathlib import Path
from statistics import fmean

from probe.lab.compare.comparison import Comparison
from probe.lab.compare.meters import Reading

SCHEMA = 1


def as_table(comparison: Comparison) -> str:
    rows = {}
    for name, reading in comparison.readings.items():
        rows[name] = _figure(reading.value)
        if len(reading.segments) > 1:
            rows |= {f"{name} from {s.start_s:.1f} s": _figure(s.value) for s in reading.segments}
    rows |= {name.replace("_", " "): str(count) for name, count in _counts(comparison).items()}
    width = max(map(len, rows))
    return "\n".join(f"{name:<{width}}  {value:>10}" for name, value in rows.items())


def as_json(comparison: Comparison) -> str:
    document = {"schema": SCHEMA, "metrics": comparison.metrics, **_counts(comparison)}
    if details := {name: _details(r) for name, r in comparison.readings.items() if r.segments}:
        document["details"] = details
    return json.dumps(document, allow_nan=False)


def write_frames(comparison: Comparison, path: Path) -> None:
    """A cell is empty where a metric has no value for that frame."""
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["frame", "time_s", "lost", *comparison.readings])
        for frame in comparison.frames:
            values = (reading.by_frame.get(frame.index) for reading in comparison.readings.values())
            writer.writerow([frame.index, f"{frame.time_s:.6f}", int(frame.lost), *values])


def _figure(value: float) -> str:
    """MOVIE's values would vanish in four decimals."""
    return f"{value:.3e}" if 0 < abs(value) < 0.01 else f"{value:.4f}"


def _details(reading: Reading) -> dict[str, object]:
    segments = reading.segments
    terms = {name: fmean(s.terms[name] for s in segments) for name in segments[0].terms}
    return {"terms": terms, "segments": [asdict(segment) for segment in segments]}


def _counts(comparison: Comparison) -> dict[str, int]:
    counts = {
        "frames": len(comparison.frames),
        "lost_frames": sum(frame.lost for frame in comparison.frames),
        "skipped_frames": comparison.frames[0].index,
    }
    if comparison.motion_class is not None:
        counts["motion_class"] = comparison.motion_class
    return counts
