"""The tables of docs/coding.md. Every correlation comes from a fit that has not seen its clips."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from statistics import correlation, fmean

import probe
from probe.quality.coding import CODECS, CodingModel
from tools.coding_model.encodes import Format
from tools.coding_model.fit import Predictor, fit
from tools.coding_model.samples import (
    SHEETS,
    WATERLOO,
    Measured,
    Sample,
    VmafScale,
    encoded_samples,
    waterloo_scale,
)
from tools.corpus import corpus_path
from tools.markdown import table

_FORMATS: dict[str, Callable[[Format], bool]] = {
    "All": lambda form: True,
    "1080 lines": lambda form: form.height == 1080,
    "Scaled to 540 lines": lambda form: form.height == 540,
    "Scaled to 360 lines": lambda form: form.height == 360,
    "Own size, 720 lines or more": lambda form: form.height == form.source_height >= 720,
    "Own size, 240 lines or more": lambda form: form.height == form.source_height,
    "Interlaced": lambda form: form.interlaced,
}
_CAPTURES = (
    "h264_1080i_2prog_canal_cnews",
    "h264_1080i_arte_loss_15s",
    "h264_1080i_paff_kanald_iptv",
    "h264_576i_franceinfo_loss",
    "mpeg2_576i_bbcnews",
    "hevc_540p50_dvbt2_cz",
    "hevc_1080p50_dvbt2_de_slate",
)
# Dividing the rate by the height to about this power fits best, but is not monotone in size.
_SIZE_EXPONENT = 0.7


def laboratories_left_out(rated: Sequence[Sample], measured: Sequence[Measured]) -> Iterator[str]:
    rows = []
    for sheet in SHEETS:
        # Waterloo's viewers must not reach their own test through the scale of VMAF.
        scale = VmafScale() if sheet == WATERLOO else waterloo_scale()
        seen = [each for each in rated if each.source != sheet] + encoded_samples(measured, scale)
        unseen = [each for each in rated if each.source == sheet]
        model = fit(seen).model
        figures = (
            bit_rate_pearson(unseen),
            pearson(model, unseen),
            pearson(model, [each.without_qp() for each in unseen]),
            pearson(fit(_rate_by_size(seen)).model, _rate_by_size(unseen)),
        )
        rows.append([f"`{sheet}`", str(len(unseen)), *(f"{each:.3f}" for each in figures)])
    header = ("Left out", "Clips", "Bit rate alone", "`coding_mos`", "No QP", "Not monotone")
    return table(header, rows)


def pearson(model: CodingModel, samples: Sequence[Sample]) -> float:
    return correlation(Predictor(samples).scores(model).tolist(), [each.mos for each in samples])


def bit_rate_pearson(samples: Sequence[Sample]) -> float:
    logarithms = [fmean(math.log(video.kbps) for video in each.segments) for each in samples]
    return correlation(logarithms, [each.mos for each in samples])


def _rate_by_size(samples: Sequence[Sample]) -> list[Sample]:
    """Without QP, and with a larger picture needing a higher rate for the same artefacts."""
    return [
        replace(
            sample,
            segments=tuple(
                replace(video, qp=None, kbps=video.kbps * (1080 / video.lines) ** _SIZE_EXPONENT)
                for video in sample.segments
            ),
        )
        for sample in samples
    ]


def contents_left_out(rated: Sequence[Sample], measured: Sequence[Measured]) -> Iterator[str]:
    scores, blind_scores, scale = {}, {}, waterloo_scale()
    for content in {each.encode.format.content for each in measured}:
        seen = [each for each in measured if each.encode.format.content != content]
        model = fit([*rated, *encoded_samples(seen, scale)]).model
        for each in set(measured) - set(seen):
            scores[each] = model.mos(each.video)
            blind_scores[each] = model.mos(replace(each.video, qp=None))
    rows = []
    for name, belongs in _FORMATS.items():
        group = [each for each in measured if belongs(each.encode.format)]
        vmaf, own = [each.encode.labels.vmaf for each in group], [scores[each] for each in group]
        figures = (
            correlation([math.log(each.video.kbps) for each in group], vmaf),
            correlation(own, vmaf),
            correlation([blind_scores[each] for each in group], vmaf),
            correlation(own, [each.encode.labels.vmaf_unscaled for each in group]),
        )
        rows.append([name, str(len(group)), *(f"{each:.3f}" for each in figures)])
    header = ("Encodes", "Clips", "Bit rate alone", "`mos_coding`", "No QP", "Unscaled VMAF")
    yield from table(header, rows)
    yield ""
    yield _falls_with_rate({each: scores[each] for each in measured})


def _falls_with_rate(scores: dict[Measured, float]) -> str:
    """An encoder at its coarsest quantiser makes the same stream whatever rate is asked of it."""
    ladders: dict[tuple[Format, str], dict[float, float]] = defaultdict(dict)
    for each, score in scores.items():
        ladders[each.encode.format, each.encode.codec][each.video.kbps] = score
    falling = sum(
        [ladder[kbps] for kbps in sorted(ladder)] == sorted(set(ladder.values()))
        for ladder in ladders.values()
    )
    return f"The score falls with the rate on {falling} of {len(ladders)} ladders."


def qp_errors(measured: Sequence[Measured]) -> Iterator[str]:
    rows = []
    for codec in CODECS:
        errors = [
            each.video.qp - each.encode.labels.true_qp
            for each in measured
            if each.encode.codec == codec and each.video.qp is not None
        ]
        figures = (fmean(errors), min(errors), max(errors))
        rows.append([f"`{codec}`", *(f"{each:+.1f}" for each in figures)])
    return table(("`qp` less the true mean", "Mean", "Least", "Most"), rows)


def broadcasts() -> Iterator[str]:
    """What the shipped model says of real television, for which there are no viewers' scores."""
    rows = []
    for name in _CAPTURES:
        for each in probe.analyze(corpus_path() / "captures" / f"{name}.ts").services:
            if each.mos_coding is not None:
                size = f"{each.width}x{each.height}"
                figures = (f"{each.kbps:.0f}", f"{each.qp:.1f}", f"{each.mos_coding:.1f}")
                rows.append([f"`{name}`", size, *figures])
    return table(("Capture", "Size", "`kbps`", "`qp`", "`mos_coding`"), rows)
