"""The fleet on one terminal screen. Every cell is `Text`, in which rich reads no markup."""

import heapq
from collections import Counter
from collections.abc import Mapping, Sequence

from rich.console import Group
from rich.table import Table
from rich.text import Text

from probe.fleet.receiver import Presence, ReceiverView
from probe.fleet.rows import GOOD_MOS, POOR_MOS, Row, rows

_BARS = "▁▂▃▄▅▆▇█"
_LINES_AROUND_ROWS = 3
_HEADINGS = (
    *("DEVICE", "SERVICE", "STATE", "MOS", "TREND", "OVERALL", "SIGNAL", "ALARMS", "SEEN"),
    *("LABELS", "SOURCE", "VIDEO"),
)
_IF_KNOWN = ("OVERALL", "LABELS", "SOURCE", "VIDEO")
"""Columns that are left out while they are empty."""
_IF_ROOM = ("VIDEO", "SOURCE", "LABELS", "SIGNAL")
"""Columns that a narrow terminal cuts short or gives up, in this order."""
_LEAST_SPARE_WIDTH = 12
_USUAL_NAME_WIDTH = 24
"""A longer name is cut before it costs every row a column."""
_GAP = 2
_MIN_WIDTH = 6


def screen(
    receivers: Sequence[ReceiverView],
    outcomes: Mapping[str, int],
    *,
    problem: str | None,
    size: tuple[int, int],
    unicode: bool = True,
) -> Group:
    """As many of the worst rows as fit in `size`, which is columns and lines."""
    columns, lines = size
    every_row = list(rows(receivers))
    shown = heapq.nsmallest(max(1, lines - _LINES_AROUND_ROWS), every_row, key=Row.rank)
    cells = [_cells(row, unicode) for row in shown]
    table = Table(box=None, pad_edge=False, header_style="bold")
    widths = _widths(cells, columns)
    for heading, width in widths.items():
        table.add_column(
            heading,
            width=width,
            no_wrap=True,
            overflow="ellipsis" if unicode else "crop",
            justify="right" if heading in ("MOS", "SEEN") else "left",
        )
    for row, texts in zip(shown, cells, strict=True):
        table.add_row(*(texts[heading] for heading in widths), style=_colour(row))
    hidden = len(every_row) - len(shown)
    footer = [Text(f"and {hidden:,} more, none worse", style="dim")] if hidden else []
    return Group(_summary(receivers, outcomes, problem), table, *footer)


def _summary(
    receivers: Sequence[ReceiverView], outcomes: Mapping[str, int], problem: str | None
) -> Text:
    census = Counter(each.presence for each in receivers)
    # With no rows to make room for, a long problem may take several lines.
    summary = Text(no_wrap=bool(receivers), overflow="crop")
    if problem:
        summary.append(f"The broker {problem}.  ", style="bold red")
    summary.append(", ".join(f"{census[presence]:,} {presence}" for presence in Presence))
    if idle := sum(row.is_idle for row in rows(receivers)):
        summary.append(f"; {idle:,} idle")
    if skipped := [f"{n:,} {fate}" for fate, n in outcomes.items() if n and fate != "accepted"]:
        summary.append(f"  messages skipped: {', '.join(skipped)}", style="dim")
    return summary


def _cells(row: Row, unicode: bool) -> dict[str, Text]:
    trend = _sparkline(row.service.trend) if row.service and unicode else row.change
    overall = f"{row.overall} {row.limited_by}".strip()
    cells = (
        *(row.receiver.device, row.title, row.state, row.score, trend, overall, row.signal),
        *(row.alarms, _age(row.receiver.quiet_s), row.labels, row.source, row.video),
    )
    return dict(zip(_HEADINGS, map(Text, cells), strict=True))


def _widths(cells: Sequence[Mapping[str, Text]], columns: int) -> dict[str, int]:
    """At last the widest give way. Left to itself, rich shrinks all alike and loses the scores."""
    widths = {}
    for heading in _HEADINGS:
        widest = max((texts[heading].cell_len for texts in cells), default=0)
        if widest or heading not in _IF_KNOWN:
            widths[heading] = max(len(heading), widest)

    def excess() -> int:
        return sum(widths.values()) + _GAP * (len(widths) - 1) - columns

    for heading in ("SERVICE", "DEVICE"):
        widths[heading] -= max(0, min(excess(), widths[heading] - _USUAL_NAME_WIDTH))
    for heading in _IF_ROOM:
        if heading in widths and excess() > 0:
            widths[heading] -= excess()
            if widths[heading] < _LEAST_SPARE_WIDTH:
                del widths[heading]
    while excess() > 0 and max(widths.values()) > _MIN_WIDTH:
        widths[max(widths, key=widths.__getitem__)] -= 1
    return widths


def _sparkline(scores: Sequence[float | None]) -> str:
    steps = (len(_BARS) - 1) / 4
    return "".join(" " if mos is None else _BARS[round((mos - 1) * steps)] for mos in scores)


def _age(seconds: float) -> str:
    for unit, length_s in (("d", 86_400), ("h", 3600), ("m", 60)):
        if seconds >= 2 * length_s:
            return f"{seconds // length_s:.0f}{unit}"
    return f"{seconds:.0f}s"


def _colour(row: Row) -> str:
    if row.blank_screen or row.is_alarming:
        return "red"
    if row.mos is None:
        return "magenta" if row.receiver.presence is Presence.SILENT else "dim"
    if row.mos < POOR_MOS:
        return "red"
    return "yellow" if row.mos < GOOD_MOS else "green"
