"""Fit STAQ's mapping or EWPSNR's pooling weights to a panel's scores."""

from collections.abc import Callable
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
from tqdm import tqdm

from probe.lab.compare.comparison import Comparison, compare
from probe.lab.compare.ewpsnr import fit_pooling_weights, save_pooling_weights
from probe.lab.compare.names import STAQ_OPINIONS
from probe.lab.compare.options import Options
from probe.lab.compare.reference import Reference
from probe.lab.compare.staq.mapping import fit_mapping, save_mapping
from probe.lab.mos.ratings import Ratings


def fit_staq(score: str, ratings: Ratings, options: Options, target: Path) -> str:
    """Write the mapping of a score, and say what it was made from."""
    results = _compared(ratings, score, options)
    values = np.array([result.metrics[score] for result in results])
    classes = np.array([result.motion_class for result in results])
    mapping = fit_mapping(values, classes, ratings.mos)
    save_mapping(mapping, target, score)
    return "\n".join(
        f"motion class {number}: {count} clips, "
        + ("its own fit" if number in mapping.by_class else "too few, so the fit to all classes")
        for number, count in zip(*np.unique(classes, return_counts=True), strict=True)
    )


def fit_pooling(ratings: Ratings, options: Options, target: Path) -> str:
    """Write the weights, and say where in a clip they lie."""
    results = _compared(ratings, "ewpsnr", options)
    clips = [np.array(list(result.readings["ewpsnr"].by_frame.values())) for result in results]
    weights = fit_pooling_weights(clips, ratings.mos)
    save_pooling_weights(weights, target)
    late_share = weights[len(weights) // 2 :].sum()
    return f"{len(clips)} clips; their second half has {late_share:.0%} of the weight"


FITTERS: dict[str, Callable[[Ratings, Options, Path], str]] = {
    **{name: partial(fit_staq, score) for name, score in STAQ_OPINIONS.items()},
    "ewpsnr-weighted": fit_pooling,
}


def _compared(ratings: Ratings, metric: str, options: Options) -> list[Comparison]:
    references, clips = ratings.files("reference"), ratings.files("clip")
    opened = lru_cache(maxsize=1)(partial(Reference, options=options))
    by_reference = sorted(range(len(clips)), key=references.__getitem__)
    results = {
        row: compare(opened(references[row]), clips[row], [metric])
        for row in tqdm(by_reference, unit="clip", leave=False, disable=None)
    }
    return [results[row] for row in range(len(clips))]
