"""A summary as a table for people."""

from collections.abc import Sequence
from dataclasses import asdict

from probe.runtime.text import printable
from probe.summary import ServiceSummary, Summary

_HEADINGS = (
    *("Service", "Name", "Codec", "State"),
    *("Frames", "Damaged", "Lost", "Area", "WMBER", "MOS"),
)
_TEXT_COLUMNS = 4
_ALWAYS_SHOWN = ("packets", "continuity_errors", "transport_errors")
_LEGEND = (
    "Area is the mean share of damaged macroblocks. WMBER 1 is flawless. MOS runs from 1 to 5."
)


def format_summary(summary: Summary) -> str:
    parts = []
    if summary.transport:
        counts = [
            f"{name.replace('_', ' ')} {count:,}"
            for name, count in asdict(summary.transport).items()
            if count or name in _ALWAYS_SHOWN
        ]
        parts.append(f"Transport: {', '.join(counts)}")
    parts.append(_table(summary.services) if summary.services else "No service was found.")
    methods = {each.scores.method for each in summary.services}
    if methods - {None}:
        parts.append(_LEGEND + ("\n~ is estimated from headers." if "estimated" in methods else ""))
    return "\n\n".join(parts)


def _table(services: Sequence[ServiceSummary]) -> str:
    rows = [_HEADINGS, *map(_row, services)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if index < _TEXT_COLUMNS else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        for row in rows
    )


def _row(result: ServiceSummary) -> tuple[str, ...]:
    service, scores = result.service, result.scores
    unnamed = "-" if service.video_pid is None else f"PID {service.video_pid}"
    labels = (
        unnamed if service.service_id is None else str(service.service_id),
        printable(service.name or "-"),
        service.codec or "-",
        result.state,
    )
    if scores.mos is None or scores.wmber is None:
        return labels + ("-",) * (len(_HEADINGS) - _TEXT_COLUMNS)
    # Rounding must not make a damaged stream look flawless.
    wmber = min(scores.wmber, 0.9999) if scores.damaged_frames else scores.wmber
    return (
        *labels,
        *(f"{count:,}" for count in (scores.frames, scores.damaged_frames, scores.lost_frames)),
        f"{scores.damaged_share:.1%}",
        f"{wmber:.4f}",
        f"{'~' if scores.method == 'estimated' else ''}{scores.mos:.2f}",
    )
