"""The metrics' names."""

from collections.abc import Iterable

from probe.errors import UsageError

PICTURE_METRICS = ("mse", "psnr", "ssim", "ms-ssim")
WEIGHTINGS = ("itti", "achanta", "probe", "gaze")
WEIGHTED_METRICS = {
    f"{metric}-{weighting}": (metric, weighting)
    for metric in PICTURE_METRICS
    for weighting in WEIGHTINGS
}
EWPSNR_METRICS = ("ewpsnr", "ewpsnr-weighted", "ewpsnr-min")
STAQ_METRICS = ("staq", "staq-matching", "staq-mos")
METRIC_NAMES = (*PICTURE_METRICS, "vmaf", *WEIGHTED_METRICS, *EWPSNR_METRICS, *STAQ_METRICS)


def known_metrics(names: Iterable[str]) -> list[str]:
    """The names without repeats."""
    unique = list(dict.fromkeys(names))
    for name in unique:
        if name not in METRIC_NAMES:
            raise UsageError(f"unknown metric '{name}'; use one of {', '.join(METRIC_NAMES)}")
    return unique
