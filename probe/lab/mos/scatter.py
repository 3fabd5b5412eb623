"""Predicted against given opinion scores, one panel for each metric."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from probe.lab.mos.evaluation import Judgement, Panel

_COLUMNS = 4
_MOST_COLOURS = 10


def save_scatter(path: Path, judgements: Sequence[Judgement], panel: Panel) -> None:
    """Each metric under its table, by the strictest validation that it had."""
    shown = list({j.metric: j for j in judgements if j.mapping == "table"}.values())
    columns, rows = min(len(shown), _COLUMNS), math.ceil(len(shown) / _COLUMNS)
    figure = Figure(figsize=(4 * columns + 1, 4 * rows), layout="constrained")
    scores, ends = panel.scale.from_mos(panel.mos), (panel.scale.worst, panel.scale.best)
    coloured = panel.contents and len(set(panel.contents)) <= _MOST_COLOURS
    groups = np.array(panel.contents if coloured else [""] * len(scores))
    for place, judgement in enumerate(shown, 1):
        axes = figure.add_subplot(rows, columns, place, xlabel="predicted", ylabel="opinion score")
        axes.plot(ends, ends, color="0.7", linewidth=1, zorder=0)
        for group in np.unique(groups):
            members = groups == group
            axes.scatter(judgement.predicted[members], scores[members], s=14, label=_plain(group))
        pearson = f"Pearson {judgement.agreement.pearson:.3f}, {judgement.validation}"
        axes.set_title(f"{_plain(judgement.metric)}\n{pearson}", fontsize="medium")
    if coloured:
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right upper")
    figure.savefig(path)


def _plain(text: str) -> str:
    """Matplotlib reads text between dollar signs as a formula."""
    return text.replace("$", r"\$")
