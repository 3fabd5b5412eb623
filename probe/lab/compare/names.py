"""The metrics' names."""

from collections.abc import Iterable

from probe.errors import UsageError

PICTURE_METRICS = ("mse", "psnr", "ssim", "ms-ssim")
VQM_METRICS = ("vqm", "vqm-ati")
"""The second is a metric only with a weighting, whose map then replaces the ATI."""
MOVIE_METRICS = ("movie", "movie-s", "movie-t")
WEIGHTINGS = ("itti", "achanta", "probe", "gaze")
WEIGHTED_METRICS = {
    f"{metric}-{weighting}": (metric, weighting)
    for metric in (*PICTURE_METRICS, *VQM_METRICS, *MOVIE_METRICS)
    for weighting in WEIGHTINGS
}
EWPSNR_METRICS = ("ewpsnr", "ewpsnr-weighted", "ewpsnr-min")
STAQ_OPINIONS = {"staq-mos": "staq", "staq-mended-mos": "staq-mended"}
"""Each fitted opinion score, and the score that it is mapped from."""
STAQ_METRICS = ("staq", "staq-matching", "staq-mos", "staq-mended", "staq-mended-mos")
METRIC_NAMES = (
    *(*PICTURE_METRICS, "vmaf", "vqm", *MOVIE_METRICS),
    *(*WEIGHTED_METRICS, *EWPSNR_METRICS, *STAQ_METRICS),
)


def split_name(name: str) -> tuple[str, str]:
    """The metric and its weighting, which is empty for a plain one."""
    return WEIGHTED_METRICS.get(name, (name, ""))


def known_metrics(names: Iterable[str]) -> list[str]:
    """The names without repeats."""
    unique = list(dict.fromkeys(names))
    for name in unique:
        if name not in METRIC_NAMES:
            raise UsageError(f"unknown metric '{name}'; use one of {', '.join(METRIC_NAMES)}")
    return unique
