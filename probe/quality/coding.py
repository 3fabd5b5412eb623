"""The MOS of the picture as the encoder made it, from what headers tell. See docs/coding.md.

    MOS = 1 + 4 * smoothness / (1 + hypot(blur, artefacts))

`smoothness` comes from the frame rate, `blur` from the picture's size, and `artefacts` from the
quantiser, or from the bit rate where the quantiser is unknown. The larger of the two hides the
other. Each is a product of monotone terms with positive constants, so the score is monotone in
each argument, whatever a fit gives.
"""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from numbers import Real
from pathlib import Path
from typing import Any, Self

from probe.errors import UsageError
from probe.quality.mos_table import BEST_MOS, WORST_MOS

MODEL_FILE = Path(__file__).with_name("coding_model.json")

CODECS = {
    "h264": ("h264", "h.264", "avc"),
    "hevc": ("hevc", "h265", "h.265"),
    "mpeg2video": ("mpeg2video", "mpeg2", "mpeg-2", "h262", "h.262"),
}
"""Each codec as the reports name it, with the spellings that are taken for it."""

# Ten-bit H.264 and HEVC are often counted from 0 to 63. MPEG-2's non-linear scale ends at 112.
_HIGHEST_QP = {"h264": 63, "hevc": 63, "mpeg2video": 112}
# Far beyond any video either way. Holding sizes and rates within it keeps the powers finite.
_LEAST, _MOST = 1e-9, 1e9
# At three picture heights, one of this many lines is about a minute of arc.
_RESOLVED_LINES = 1080


@dataclass(frozen=True, slots=True)
class Video:
    codec: str
    width: float
    height: float
    fps: float
    kbps: float
    qp: float | None

    @property
    def lines(self) -> float:
        return equivalent_lines(self.width, self.height)


@dataclass(frozen=True, slots=True)
class CodecConstants:
    half_kbps: float
    """The bit rate at which `artefacts` is 1, which halves the score above the worst."""
    half_step: float
    """The quantiser step that does the same, at 1080 lines and `CodingModel.usual_kbps`."""


@dataclass(frozen=True, slots=True)
class CodingModel:
    """The constants of coding_model.json, which `python -m tools.coding_model` fits."""

    jerky_fps: float
    half_lines: float
    """The height at which `blur` is 1."""
    blur_exponent: float
    rate_exponent: float
    step_exponent: float
    magnification_exponent: float
    masking_exponent: float
    usual_kbps: float
    still_kbps: float
    codecs: Mapping[str, CodecConstants]

    @classmethod
    def from_json(cls, constants: Mapping[str, Any]) -> Self:
        codecs = {name: CodecConstants(**each) for name, each in constants["codecs"].items()}
        return cls(**{**constants, "codecs": codecs})

    def mos(self, video: Video) -> float:
        return self.mos_of(video.fps, self.blur(video.lines), self.artefacts(video))

    def mos_of(self, fps: float, blur: float, artefacts: float) -> float:
        smoothness = 1 - math.exp(-fps / self.jerky_fps)
        return WORST_MOS + (BEST_MOS - WORST_MOS) * smoothness / (1 + math.hypot(blur, artefacts))

    def blur(self, lines: float) -> float:
        return math.pow(self.half_lines / lines, self.blur_exponent)

    def artefacts(self, video: Video) -> float:
        codec = self.codecs[video.codec]
        if video.qp is None:
            # Size has no part in this: more pixels at the same rate must not score worse.
            return math.pow(codec.half_kbps / video.kbps, self.rate_exponent)
        coarseness = _quantiser_step(video.codec, video.qp) / codec.half_step
        # The screen enlarges a small picture's blocks. Beyond what the eye resolves, their size
        # matters less and less.
        magnification = math.sqrt((1 + (_RESOLVED_LINES / video.lines) ** 2) / 2)
        # At a given step, more bits mean more detail and motion, which hide the error.
        # `still_kbps` bounds the term, so that a finely quantised still card scores well.
        plainness = (self.usual_kbps + self.still_kbps) / (video.kbps + self.still_kbps)
        return (
            math.pow(coarseness, self.step_exponent)
            * math.pow(magnification, self.magnification_exponent)
            * math.pow(plainness, self.masking_exponent)
        )


def coding_mos(
    *, codec: str, width: float, height: float, fps: float, kbps: float, qp: float | None = None
) -> float:
    """How viewers would rate the coding, from 1 to 5, on a television at three picture heights.

    `codec` is "h264", "hevc" or "mpeg2video". `kbps` is the rate of the video alone. `qp` is the
    mean over macroblocks: 0 to 63, or for MPEG-2 the `quantiser_scale`, up to 112. The other
    numbers must be above 0. Anything else raises a `ProbeError`.
    """
    name = _codec_name(codec)
    video = Video(
        name,
        _positive("width", width),
        _positive("height", height),
        _positive("fps", fps),
        _positive("kbps", kbps),
        None if qp is None else _qp(name, qp),
    )
    return shipped_model().mos(video)


@cache
def shipped_model() -> CodingModel:
    return CodingModel.from_json(json.loads(MODEL_FILE.read_text(encoding="utf-8"))["constants"])


def equivalent_lines(width: float, height: float) -> float:
    """The height of a 16:9 picture with as many pixels."""
    return math.sqrt(width * height * 9 / 16)


def _quantiser_step(codec: str, qp: float) -> float:
    """MPEG-2's scale is the step itself. In H.264 and HEVC it is 1 at QP 4, and doubles every 6."""
    return qp if codec == "mpeg2video" else math.pow(2, (qp - 4) / 6)


def _codec_name(given: object) -> str:
    for name, spellings in CODECS.items():
        if isinstance(given, str) and given.lower() in spellings:
            return name
    raise UsageError(f"no coding model for the codec {given!r}; use {', '.join(CODECS)}")


def _positive(name: str, given: object) -> float:
    number = _number(name, given)
    if not 0 < number < math.inf:
        raise UsageError(f"{name} must be finite and above 0, not {given!r}")
    return min(max(number, _LEAST), _MOST)


def _qp(codec: str, given: object) -> float:
    number, highest = _number("qp", given), _HIGHEST_QP[codec]
    if not 0 <= number <= highest:
        raise UsageError(f"qp must be from 0 to {highest} for {codec}, or None, not {given!r}")
    return number


def _number(name: str, given: object) -> float:
    if isinstance(given, bool) or not isinstance(given, Real):
        raise UsageError(f"{name} must be a number, not {given!r}")
    try:
        return float(given)
    except OverflowError:
        raise UsageError(f"{name} is too large a number") from None
