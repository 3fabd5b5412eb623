"""A receiver's history as SVG charts. Pygal lays them out, and the page's style sheet colours them.

No text from a message goes into a chart.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import ceil, floor
from xml.etree import ElementTree

import pygal
from markupsafe import Markup

from probe.fleet.page.grades import Grade
from probe.fleet.page.history import WINDOW_S, Period
from probe.fleet.page.wording import span

_SPANS_S = (60, 120, 240, 480, 1200, 2400, WINDOW_S)
_TIME_STEPS = 4
_GAP_S = 3.0
"""Reports do not arrive to the second. A longer time between two periods breaks the line."""
_READINGS = (
    ("errors_per_s", "Packet errors", "a second", 1, 4),
    ("tuner_cnr_db", "Carrier to noise", "dB", 1, 10),
    ("tuner_cnr_relative", "Carrier to noise", "% of the tuner's scale", 100, 20),
    ("jitter_ms", "Jitter", "ms", 1, 4),
)
"""Field, title, unit, the factor to that unit, and the step to which the axis is rounded."""

_Point = tuple[float, float | None]


@dataclass(frozen=True, slots=True)
class Chart:
    title: str
    unit: str
    lines: Sequence[str]
    """Their names, in the order of the classes `serie-0`, `serie-1` and so on."""
    svg: Markup


def charts(periods: Sequence[Period]) -> Iterator[Chart]:
    """`periods` are newest first. A reading that the receiver never gave has no chart."""
    if not periods:
        return
    age_s = periods[-1].ended_ago_s + periods[-1].duration_s
    span_s = next((each for each in _SPANS_S if each >= age_s), WINDOW_S)
    scores = {
        "As seen": _steps(periods, span_s, lambda each: each.score),
        "Transmission alone": _steps(periods, span_s, _reading("transmission_mos", 1)),
        "No picture": _steps(periods, span_s, _lowest_if_blank),
    }
    yield Chart("Score", "MOS", list(scores), _svg(scores, span_s, (1, 2, 3, 4, 5)))
    for name, title, unit, factor, step in _READINGS:
        line = _steps(periods, span_s, _reading(name, factor))
        if values := [value for _, value in line if value is not None]:
            low = min(0, floor(min(values) / step) * step)
            high = max(step, ceil(max(values) / step) * step)
            yield Chart(title, unit, (), _svg({title: line}, span_s, (low, (low + high) / 2, high)))


def _lowest_if_blank(period: Period) -> float | None:
    return 1.0 if period.grade is Grade.BLANK else None


def _reading(name: str, factor: float) -> Callable[[Period], float | None]:
    return lambda period: factor * period.readings[name] if name in period.readings else None


def _steps(
    periods: Sequence[Period], span_s: float, value_of: Callable[[Period], float | None]
) -> list[_Point]:
    """Each value holds for its whole period, which for a quiet receiver is minutes."""
    points: list[_Point] = []
    for period in reversed(periods):
        end = -period.ended_ago_s
        start, level = max(end - period.duration_s, -span_s), value_of(period)
        if points and start - points[-1][0] > _GAP_S:
            points.append((start, None))
        if points and points[-1][1] == level:
            points[-1] = (end, level)
        else:
            points += [(start, level), (end, level)]
    return points


def _svg(lines: Mapping[str, list[_Point]], span_s: float, levels: Sequence[float]) -> Markup:
    chart = pygal.XY(
        width=480,
        height=170,
        margin=8,
        margin_right=16,
        margin_left=18,
        range=(levels[0], levels[-1]),
        xrange=(-span_s, 0),
        allow_interruptions=True,
        show_dots=False,
        show_legend=False,
        truncate_label=-1,
        no_data_text="",
        no_prefix=True,
        css=[],
        js=[],
    )
    ages_s = [span_s * step / _TIME_STEPS for step in range(_TIME_STEPS, -1, -1)]
    chart.x_labels = [
        {"value": -age_s, "label": f"{span(age_s)} ago" if age_s else "now"} for age_s in ages_s
    ]
    chart.y_labels = [{"value": level, "label": f"{level:g}"} for level in levels]
    for name, points in lines.items():
        chart.add(name, points)
    return _without_style_and_script(chart.render(is_unicode=True))


def _without_style_and_script(svg: str) -> Markup:
    """The page's content security policy allows neither inline. Pygal's tooltips go with them."""
    root = ElementTree.fromstring(svg)
    for parent in list(root.iter()):
        parent.tag = parent.tag.rpartition("}")[2]
    for parent in list(root.iter()):
        for child in list(parent):
            if child.tag in ("defs", "title") or "style" in child.attrib:
                parent.remove(child)
    root.attrib = {"viewBox": root.attrib["viewBox"], "aria-hidden": "true"}
    return Markup(ElementTree.tostring(root, encoding="unicode"))
