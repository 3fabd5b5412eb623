"""A service's history as one SVG figure. No text from the stream goes into it."""

import io
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MultipleLocator, PercentFormatter

from probe.report.page.history import History, Series

_BLUE, _RED, _AMBER, _INK, _RULE = "#1f5fa8", "#c9253f", "#d98a00", "#3c4654", "#e2e6eb"
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "text.color": _INK,
    "axes.labelcolor": _INK,
    "axes.edgecolor": _RULE,
    "xtick.color": _INK,
    "ytick.color": _INK,
    "svg.hashsalt": "wmber-probe",
}
_TICK_STEPS_S = (0.1, 0.5, 1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600)
_MOST_TICKS = 12
_SHALLOWEST_WMBER_AXIS = 0.01


def clock_text(seconds: float, decimals: int = 0) -> str:
    """`m:ss`, or `h:mm:ss` from one hour."""
    minutes, rest = divmod(round(seconds, decimals), 60)
    hours, minutes = divmod(int(minutes), 60)
    tail = f"{rest:0{decimals + 3 if decimals else 2}.{decimals}f}"
    return f"{hours}:{minutes:02}:{tail}" if hours else f"{minutes}:{tail}"


def plot_history(history: History) -> bytes:
    with rc_context(_STYLE):
        figure = Figure(figsize=(11, 4.8))
        grid = figure.add_gridspec(4, height_ratios=(3, 3, 2, 0.6), hspace=0.25)
        grid.update(left=0.07, right=0.985, top=0.97, bottom=0.12)
        mos, wmber, area, losses = (figure.add_subplot(grid[row]) for row in range(4))
        _draw(mos, history.mos, "MOS", _BLUE)
        mos.set(ylim=(0.9, 5.1), yticks=range(1, 6))
        _draw_wmber(wmber, history)
        _draw(area, history.area, "Damaged area", _RED, filled=True)
        area.set(ylim=(0, 1.05), yticks=(0, 0.5, 1))
        area.yaxis.set_major_formatter(PercentFormatter(1))
        _draw_losses(losses, history)
        for axes in (mos, wmber, area, losses):
            _dress(axes, history.duration_s, labelled=axes is losses)
        image = io.BytesIO()
        figure.savefig(image, format="svg", metadata={"Date": None})
    return image.getvalue()


def _draw(axes: Axes, series: Series, label: str, colour: str, *, filled: bool = False) -> None:
    bins = series.bins
    times = [time_s for each in bins for time_s in (each.start_s, each.end_s)]
    means = [each.mean for each in bins for _ in range(2)]
    axes.plot(times, means, color=colour, linewidth=1.3)
    if filled:
        axes.fill_between(times, means, color=colour, alpha=0.18, linewidth=0)
    if series.samples_per_bin > 1:
        lows = [each.low for each in bins for _ in range(2)]
        highs = [each.high for each in bins for _ in range(2)]
        axes.fill_between(times, lows, highs, color=colour, alpha=0.22, linewidth=0)
    axes.set_ylabel(label)


def _draw_wmber(axes: Axes, history: History) -> None:
    """Frames that were never seen score 0, and would flatten the rest, so they leave the axis."""
    _draw(axes, history.wmber, "WMBER", _BLUE)
    lowest = min((each.low for each in history.wmber.bins if each.low), default=0)
    depth = max(1 - lowest, _SHALLOWEST_WMBER_AXIS)
    axes.set_ylim(max(1 - 1.3 * depth, -0.02), 1 + 0.06 * depth)
    for number, moment in enumerate(history.moments.worst_first, 1):
        place = (moment.time_s + moment.score.duration_s / 2, moment.score.wmber)
        badge = {"boxstyle": "circle,pad=0.2", "facecolor": _INK, "linewidth": 0}
        axes.annotate(
            str(number),
            place,
            (0, -9),
            textcoords="offset points",
            bbox=badge,
            color="white",
            ha="center",
            va="center",
            size=8,
        )


def _draw_losses(axes: Axes, history: History) -> None:
    marks = (
        (history.new_loss, _AMBER, "a loss reaches the screen"),
        (history.lost, _RED, "lost frame"),
    )
    for series, colour, _ in marks:
        spans = [(each.start_s, each.end_s - each.start_s) for each in series.bins if each.high]
        axes.broken_barh(spans, (0, 1), color=colour, linewidth=0.6)
    axes.set(ylim=(0, 1), yticks=())
    axes.set_ylabel("Losses", rotation=0, va="center", ha="left")
    keys = [Line2D([], [], color=colour, linewidth=5, label=label) for _, colour, label in marks]
    axes.figure.legend(handles=keys, loc="lower right", ncols=2, frameon=False, handlelength=0.5)


def _dress(axes: Axes, duration_s: float, *, labelled: bool) -> None:
    fitting = (step for step in _TICK_STEPS_S if duration_s <= _MOST_TICKS * step)
    step_s = next(fitting, 3600 * (duration_s // (3600 * _MOST_TICKS) + 1))
    axes.set_xlim(0, duration_s or 1)
    axes.xaxis.set_major_locator(MultipleLocator(step_s))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda at, _: clock_text(at, int(step_s < 1))))
    axes.tick_params(length=0, labelbottom=labelled)
    axes.yaxis.set_label_coords(-0.052, 0.5)
    axes.grid(color=_RULE, linewidth=0.7)
    axes.set_axisbelow(True)
