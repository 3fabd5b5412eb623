"""Judging any metric by how well it predicts opinion scores that its mapping has not seen."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from probe.arrays import FloatArray, IntArray
from probe.lab.mos.agreement import (
    Agreement,
    Fitter,
    Predictor,
    agreement,
    content_folds,
    correlation,
    cross_validate,
    ten_folds,
)
from probe.lab.mos.curve import Scale, can_fit, fit_curve
from probe.lab.mos.similarity import fit_cubic
from probe.quality.mos_table import BEST_MOS, WORST_MOS, MosInput, MosTable

TEN_FOLDS, BY_CONTENT = "ten folds", "content left out"

_Axis = Callable[[FloatArray], FloatArray]


@dataclass(frozen=True, slots=True)
class Metric:
    name: str
    values: FloatArray
    is_impairment: bool = False
    """The values are 0 when clean and rise with damage, so they need no axis chosen for them."""


@dataclass(frozen=True, slots=True)
class Judgement:
    metric: str
    mapping: str
    validation: str
    agreement: Agreement
    """With the RMSE on the panel's own scale."""
    predicted: FloatArray
    """On the panel's own scale."""


@dataclass(frozen=True, slots=True)
class Panel:
    """What a metric is judged against. Scores and tolerance are on the scale of 1 to 5."""

    mos: FloatArray
    contents: Sequence[str] | None
    tolerance: FloatArray | float
    scale: Scale

    def judge(self, metric: Metric) -> list[Judgement]:
        """The table and the cubic, by ten folds and, with three contents or more, by content."""
        validations = {TEN_FOLDS: ten_folds(metric.values, self.mos)}
        if self.contents and len(set(self.contents)) > 2:
            validations[BY_CONTENT] = content_folds(self.contents)
        judgements = []
        for validation, folds in validations.items():
            for mapping, fit in (("table", table_predictor), ("cubic", cubic_predictor)):
                fitter = fit if metric.is_impairment else _on_best_axis(fit)
                predicted = cross_validate(fitter, metric.values, self.mos, folds)
                judgements.append(
                    self.judge_prediction(metric.name, mapping, validation, predicted)
                )
        return judgements

    def judge_prediction(
        self, metric: str, mapping: str, validation: str, predicted: FloatArray
    ) -> Judgement:
        result = agreement(predicted, self.mos, self.tolerance)
        unit = abs(self.scale.best - self.scale.worst) / (BEST_MOS - WORST_MOS)
        result = replace(result, rmse=result.rmse * unit)
        return Judgement(metric, mapping, validation, result, self.scale.from_mos(predicted))


def look_up_all(table: MosTable, impairments: FloatArray) -> FloatArray:
    return np.array([table.look_up(impairment)[0] for impairment in impairments])


def table_predictor(impairments: FloatArray, mos: FloatArray, folds: IntArray) -> Predictor:
    """The very table that `calibrate` would make."""
    if not can_fit(impairments):
        return _mean_predictor(mos)
    table = MosTable(MosInput(), fit_curve(impairments, mos, folds).points)
    return lambda wanted: look_up_all(table, wanted)


def cubic_predictor(impairments: FloatArray, mos: FloatArray, _: IntArray) -> Predictor:
    """Eq. 16 on the same logarithmic axis as the table, kept within the scale."""
    if not can_fit(impairments):
        return _mean_predictor(mos)
    floor = impairments[impairments > 0].min() / 2
    cubic = fit_cubic(np.log(np.maximum(impairments, floor)), mos)
    return lambda wanted: cubic(np.log(np.maximum(wanted, floor))).clip(WORST_MOS, BEST_MOS)


def _mean_predictor(mos: FloatArray) -> Predictor:
    return lambda wanted: np.full(wanted.shape, mos.mean())


def _on_best_axis(fit: Fitter) -> Fitter:
    """Turn a metric of any range and direction into an impairment, using training points only."""

    def fitter(values: FloatArray, mos: FloatArray, folds: IntArray) -> Predictor:
        axis = max(_axes(values), key=lambda axis: -correlation(axis(values), mos))
        predict = fit(np.exp(axis(values)), mos, folds)
        return lambda wanted: predict(np.exp(axis(wanted)))

    return fitter


def _axes(values: FloatArray) -> list[_Axis]:
    """Linear (as suits PSNR), log x (MSE) and log (1 - x) (SSIM), each in both directions."""
    middle, spread = values.mean(), values.std() or 1
    axes: list[_Axis] = [lambda x: ((x - middle) / spread).clip(-50, 50)]
    if values.min() >= 0 < values.max():
        low = values[values > 0].min() / 2
        axes.append(lambda x: np.log(np.maximum(x, low)))
    if values.min() < 1 >= values.max():
        gap = (1 - values[values < 1].max()) / 2
        axes.append(lambda x: np.log(np.maximum(1 - x, gap)))
    return axes + [_reversed(axis) for axis in axes]


def _reversed(axis: _Axis) -> _Axis:
    return lambda x: -axis(x)
