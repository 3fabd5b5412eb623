"""A summary as tables for people."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict

from probe.runtime.text import printable
from probe.summary import ServiceSummary, Summary
from probe.transport.counters import PidFigures

_PID_HEADINGS = (
    *("PID", "Carries", "Services"),
    *("Packets", "kbit/s", "Continuity", "Flagged", "Scrambled"),
)
_DAMAGE_HEADINGS = (
    *("Service", "Name", "Codec", "State"),
    *("Frames", "Damaged", "Lost", "Area", "WMBER", "MOS"),
)
_PICTURE_HEADINGS = (
    *("Service", "Size"),
    *("fps", "kbit/s", "QP", "Coding", "Black", "Still", "Overall", "Limited by"),
)
_ALWAYS_SHOWN = ("packets", "continuity_errors", "transport_errors")
_LEGEND = (
    "Area is the mean share of damaged macroblocks. WMBER 1 is flawless. Scores run from 1 to 5:\n"
    "MOS is for transmission, Coding for the encoder, and Overall for all that the viewer sees."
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
    if summary.pids:
        parts.append(_table(_PID_HEADINGS, map(_pid_row, summary.pids), text_columns=3))
    services = summary.services
    if not services:
        return "\n\n".join((*parts, "No service was found."))
    parts.append(_table(_DAMAGE_HEADINGS, map(_damage_row, services), text_columns=4))
    if pictured := [each for each in services if each.kbps is not None]:
        parts.append(_table(_PICTURE_HEADINGS, map(_picture_row, pictured), text_columns=2))
    if marks := {text[0] for text in map(_mos_text, services)} - {"-"}:
        parts.append(_LEGEND + ("\n~ is estimated from headers." if "~" in marks else ""))
    return "\n\n".join(parts)


def _table(headings: Sequence[str], body: Iterable[Sequence[str]], *, text_columns: int) -> str:
    rows = [headings, *body]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if index < text_columns else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        for row in rows
    )


def _pid_row(pid: PidFigures) -> tuple[str, ...]:
    counts = pid.continuity_errors, pid.transport_errors, pid.scrambled_packets
    return (
        str(pid.pid),
        pid.carries or "-",
        ",".join(map(str, pid.service_ids)) or "-",
        f"{pid.packets:,}",
        _figure(pid.kbps, "{:,.1f}"),
        *(f"{count:,}" for count in counts),
    )


def _damage_row(result: ServiceSummary) -> tuple[str, ...]:
    scores = result.scores
    labels = _label(result), printable(result.name or "-"), result.codec or "-", result.state
    if scores.wmber is None:
        return (*labels, *"-----", _mos_text(result))
    # Rounding must not make a damaged stream look flawless.
    wmber = min(scores.wmber, 0.9999) if scores.damaged_frames else scores.wmber
    return (
        *labels,
        *(f"{count:,}" for count in (scores.frames, scores.damaged_frames, scores.lost_frames)),
        f"{scores.damaged_share:.1%}",
        f"{wmber:.4f}",
        _mos_text(result),
    )


def _picture_row(result: ServiceSummary) -> tuple[str, ...]:
    return (
        _label(result),
        f"{result.width}x{result.height}" if result.width else "-",
        _figure(result.fps, "{:.4g}"),
        _figure(result.kbps, "{:,.0f}"),
        _figure(result.qp, "{:.1f}"),
        _figure(result.mos_coding, "{:.2f}"),
        _figure(result.black_s, "{:.0f} s"),
        _figure(result.still_s, "{:.0f} s"),
        _figure(result.mos_overall, "{:.2f}"),
        result.limited_by or "-",
    )


def _label(result: ServiceSummary) -> str:
    unnamed = "-" if result.video_pid is None else f"PID {result.video_pid}"
    return unnamed if result.service_id is None else str(result.service_id)


def _mos_text(result: ServiceSummary) -> str:
    if result.mos is None:
        return _figure(result.mos_scrambled, "~{:.2f}")
    return _figure(result.mos, "~{:.2f}" if result.method == "estimated" else "{:.2f}")


def _figure(value: float | None, form: str) -> str:
    return "-" if value is None else form.format(value)
