"""Rebuild probe/quality/coding_model.json, and print the figures of docs/coding.md.

Run `python -m tools.coding_model`. The first run makes the encodes, which are then kept.
"""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict

import av
from tqdm import tqdm

from probe.quality.coding import MODEL_FILE, shipped_model
from tools.coding_model import evaluation
from tools.coding_model.encodes import encodes
from tools.coding_model.fit import ASSUMED, PRIORS, Fit, fit
from tools.coding_model.samples import (
    ENCODES,
    WATERLOO,
    Sample,
    encoded_samples,
    measure,
    rated_samples,
    waterloo_scale,
)

_VERSION = 1
"""Raise it when a released model is replaced, as scores of two versions do not compare."""

_NTIA_TERMS = "NTIA's release is free to use with credit; its wording speaks of software."
_SOURCES = {
    "agh_ntia_dolby": ("Viewers' scores: AGH, NTIA and Dolby, through NTIA/ITS.", _NTIA_TERMS),
    "vqeg_hd": ("Viewers' scores: the VQEG HDTV test, through NTIA/ITS.", _NTIA_TERMS),
    WATERLOO: (
        "Viewers' scores: Duanmu, Liu, Li, Chen, Z. Wang, Y. Wang and Gao, Waterloo Streaming QoE "
        "Database IV. The sessions on televisions without a stall, rescaled to 1 to 5.",
        "CC BY 4.0, as the copy that was used states.",
    ),
    ENCODES: (
        "Model-labelled by VMAF: encodes of the clips of Xu, Jiang, Sun, Ye and Wang, Learning to "
        "Detect Video Saliency with HEVC Features, IEEE TIP 26(1), 2017.",
        "Free use with citation. The terms may not cover the footage, none of which is shipped.",
    ),
}


def _provenance(samples: Sequence[Sample], fitted: Fit) -> dict[str, object]:
    clips = Counter(each.source for each in samples)
    return {
        "command": "python -m tools.coding_model",
        "fitted_on": {
            name: {"clips": clips[name], "credit": credit, "terms": terms}
            for name, (credit, terms) in _SOURCES.items()
        },
        "encoded_with": f"x264, x265 and FFmpeg's MPEG-2 encoder in PyAV {av.__version__}",
        "vmaf_scale": asdict(waterloo_scale()),
        "assumed": list(ASSUMED),
        "priors": {
            name: f"{value}, log spread {spread}" for name, (value, spread) in PRIORS.items()
        },
        "offsets": fitted.offsets,
    }


def _fit_and_ship(samples: Sequence[Sample]) -> None:
    fitted = fit(samples)
    document = {
        "format": "wmber-probe-coding-model",
        "version": _VERSION,
        "constants": asdict(fitted.model),
        "provenance": _provenance(samples, fitted),
    }
    MODEL_FILE.write_text(json.dumps(document, indent=2) + "\n", encoding="utf-8")
    shipped_model.cache_clear()


def main() -> None:
    rated = rated_samples()
    try:
        shipped_model()
    except (OSError, ValueError, KeyError, TypeError):
        # The file is gone, or the model's form has changed. `probe.analyze` needs one to run.
        _fit_and_ship(rated)
    measured = [measure(each) for each in tqdm(encodes(), unit=" encodes", disable=None)]
    _fit_and_ship(rated + encoded_samples(measured, waterloo_scale()))
    for lines in (
        evaluation.laboratories_left_out(rated, measured),
        evaluation.contents_left_out(rated, measured),
        evaluation.qp_errors(measured),
        evaluation.broadcasts(),
    ):
        print(*lines, "", sep="\n")


if __name__ == "__main__":
    main()
