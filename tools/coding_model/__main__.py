"""Rebuild probe/quality/coding_model.json, and print its evaluation.

Run `python -m tools.coding_model`.
"""

import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from statistics import correlation, fmean

import numpy as np

from probe.quality.coding import MODEL_FILE
from tools.coding_model.fit import ASSUMED, Predictor, fit
from tools.coding_model.samples import SHEETS, Sample, rated_samples
from tools.markdown import table


def _left_out(samples: Sequence[Sample]) -> Iterator[list[str]]:
    for sheet in SHEETS:
        model = fit([each for each in samples if each.source != sheet]).model
        unseen = [each for each in samples if each.source == sheet]
        columns = (
            [fmean(np.log([video.kbps for video in each.segments])) for each in unseen],
            Predictor([each.without_qp() for each in unseen]).scores(model).tolist(),
            Predictor(unseen).scores(model).tolist(),
        )
        mos = [each.mos for each in unseen]
        yield [sheet, *(f"{correlation(column, mos):.3f}" for column in columns)]


def main() -> None:
    samples = rated_samples()
    fitted = fit(samples)
    document = {
        "format": "wmber-probe-coding-model",
        "version": 1,
        "constants": asdict(fitted.model),
        "provenance": {"fitted_on": SHEETS, "assumed": [*ASSUMED], "offsets": fitted.offsets},
    }
    MODEL_FILE.write_text(json.dumps(document, indent=2) + "\n", encoding="utf-8")
    print(*table(("Left out", "Bit rate", "No QP", "With QP"), _left_out(samples)), sep="\n")


if __name__ == "__main__":
    main()
