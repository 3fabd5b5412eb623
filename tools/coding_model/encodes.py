"""Short encodes of the corpus's clips as transport streams, each labelled by VMAF."""

import csv
import itertools
import json
import math
import struct
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import asdict, dataclass
from fractions import Fraction
from pathlib import Path
from statistics import fmean

import av
import numpy as np
from av.sidedata.sidedata import Type

from probe.lab.compare.clip import samples
from probe.lab.compare.vmaf import VmafFilter
from tools.corpus import corpus_path, work_directory
from tools.streams import Encoding, encode, x265

SECONDS = 4
"""With fewer, x265's rate control is still making up for its first picture."""
SCREEN_LINES = 1080
SMALLER_HEIGHTS = (540, 360)

_ENCODERS = {"h264": "libx264", "hevc": "libx265", "mpeg2video": "mpeg2video"}
_H264_KBPS_AT_1080P30 = (600, 1800, 5400)
_RATE_FACTORS = {"h264": 1.0, "hevc": 0.7, "mpeg2video": 3.0}
# Encoders in the field differ in efficiency, so the presets take turns.
_PRESETS = ("veryfast", "fast", "ultrafast")
_INTERLACED = (("BasketballDrive", 1920, 1080), ("FourPeople", 720, 576), ("BQMall", 720, 480))


@dataclass(frozen=True, slots=True)
class Format:
    """The pictures that the encoders are given."""

    content: str
    width: int
    height: int
    fps: int
    source_width: int
    source_height: int
    """Of the reference for VMAF, which cannot see what the reference itself lacks."""
    preset: str
    interlaced: bool = False


@dataclass(frozen=True, slots=True)
class Labels:
    vmaf: float
    """With both clips enlarged to fill a screen of 1080 lines."""
    vmaf_unscaled: float
    """Against the encoder's input, at its size."""
    true_qp: float
    """The mean over every block of every frame."""


@dataclass(frozen=True, slots=True)
class Encode:
    format: Format
    codec: str
    path: Path
    labels: Labels


def encodes() -> Iterator[Encode]:
    """Every format in three codecs at three rates, each codec's rates in rising order."""
    for form in _formats():
        pictures: tuple[list[av.VideoFrame], list[av.VideoFrame]] | None = None
        scale = math.sqrt(form.width * form.height * form.fps / (1920 * 1080 * 30))
        for codec, full_kbps in itertools.product(_ENCODERS, _H264_KBPS_AT_1080P30):
            if form.interlaced and codec == "hevc":
                continue
            kbps = round(full_kbps * scale * _RATE_FACTORS[codec])
            scan = "i" if form.interlaced else "p"
            name = f"{form.content}-{form.height}{scan}{form.fps}-{codec}-{form.preset}-{kbps}.ts"
            path = work_directory("coding-model") / name
            kept = path.with_suffix(".json")
            if not kept.exists():
                pictures = pictures or _pictures(form)
                encoding = _encoding(form, codec, kbps, path)
                path.write_bytes(encode(pictures[0], encoding, rate=Fraction(form.fps)))
                kept.write_text(json.dumps(asdict(_label(path, codec, *pictures))))
            yield Encode(form, codec, path, Labels(**json.loads(kept.read_text())))


def _formats() -> Iterator[Format]:
    """Each clip as it is, smaller at 30 frames a second or fewer, and a few interlaced."""
    rates = {}
    for turn, path in enumerate(sorted((corpus_path() / "gaze" / "videos").glob("*.avi"))):
        with av.open(str(path)) as container:
            stream = container.streams.video[0]
            width, height, fps = stream.width, stream.height, round(stream.average_rate or 25)
        rates[path.stem] = fps
        heights = [height, *(lines for lines in SMALLER_HEIGHTS if lines < height)]
        for step, lines in enumerate(heights):
            rate = fps // 2 if step and fps > 30 else fps
            preset = _PRESETS[(turn + step) % len(_PRESETS)]
            yield Format(
                path.stem, _width_at(lines, width, height), lines, rate, width, height, preset
            )
    for content, width, height in _INTERLACED:
        yield Format(content, width, height, rates[content] // 2, width, height, "veryfast", True)


def _width_at(lines: int, width: int, height: int) -> int:
    return 2 * round(width * lines / height / 2)


def _pictures(form: Format) -> tuple[list[av.VideoFrame], list[av.VideoFrame]]:
    """The encoder's input, and the reference for it."""
    with av.open(str(corpus_path() / "gaze" / "videos" / f"{form.content}.avi")) as container:
        source_fps = round(container.streams.video[0].average_rate or 25)
        source = list(itertools.islice(container.decode(video=0), SECONDS * source_fps))
    if form.interlaced:
        fields = [_scaled(frame, form.width, form.height) for frame in source]
        woven = [_weave(*pair) for pair in zip(fields[::2], fields[1::2], strict=True)]
        return woven, woven
    reference = source[:: source_fps // form.fps]
    return [_scaled(frame, form.width, form.height) for frame in reference], reference


def _scaled(frame: av.VideoFrame, width: int, height: int) -> av.VideoFrame:
    return frame.reformat(width, height, "yuv420p", interpolation="BICUBIC")


def _weave(top: av.VideoFrame, bottom: av.VideoFrame) -> av.VideoFrame:
    woven = av.VideoFrame(top.width, top.height, "yuv420p")
    for plane in range(3):
        samples(woven, plane)[::2] = samples(top, plane)[::2]
        samples(woven, plane)[1::2] = samples(bottom, plane)[1::2]
    return woven


def _encoding(form: Format, codec: str, kbps: int, path: Path) -> Encoding:
    options = {"b": f"{kbps}k", "g": str(form.fps)}
    if form.interlaced:
        options["flags"] = "+ildct+ilme"
    if codec == "mpeg2video":
        options |= {"g": "12", "bf": "0" if form.preset == "ultrafast" else "2"}
    else:
        options["preset"] = form.preset
    if codec == "hevc":
        log = path.with_suffix(".csv")
        log.unlink(missing_ok=True)  # x265 would append to it
        options |= {"x265-params": x265(f"csv={log}:csv-log-level=1").options["x265-params"]}
    return Encoding(_ENCODERS[codec], options)


def _label(
    path: Path, codec: str, given: Sequence[av.VideoFrame], reference: Sequence[av.VideoFrame]
) -> Labels:
    """VMAF is taken on about ten frames, each fed with its successor, which gives its motion."""
    stride = 11 if len(given) <= 120 else 23  # prime, so that every kind of picture is met
    wanted = {first + step for first in range(5, len(given) - 1, stride) for step in (0, 1)}
    decoded, block_qps = {}, []
    with av.open(str(path)) as container:
        decoder = container.streams.video[0].codec_context
        decoder.options = {"export_side_data": "venc_params", "threads": "1"}
        for index, frame in enumerate(container.decode(video=0)):
            if (side_data := frame.side_data.get(Type.VIDEO_ENC_PARAMS)) is not None:
                block_qps.append(_block_qp(bytes(side_data)))
            if index in wanted:
                # A bare copy, as the scaler takes a frame flagged as interlaced field by field.
                decoded[index] = av.VideoFrame.from_ndarray(frame.to_ndarray(), "yuv420p")
    width, height = given[0].width, given[0].height
    on_screen = _vmaf(reference, decoded, _width_at(SCREEN_LINES, width, height), SCREEN_LINES)
    unscaled = on_screen if height == SCREEN_LINES else _vmaf(given, decoded, width, height)
    return Labels(on_screen, unscaled, _logged_qp(path) if codec == "hevc" else fmean(block_qps))


def _vmaf(
    reference: Sequence[av.VideoFrame],
    decoded: Mapping[int, av.VideoFrame],
    width: int,
    height: int,
) -> float:
    with closing(VmafFilter(step=2)) as meter:
        for index, frame in decoded.items():
            meter.add(_scaled(reference[index], width, height), _scaled(frame, width, height))
        return fmean(meter.finish())


def _block_qp(parameters: bytes) -> float:
    """From FFmpeg's AVVideoEncParams: a base QP, and each block's difference from it."""
    count, offset, size, _, base = struct.unpack_from("INNii", parameters)
    blocks = np.frombuffer(parameters, np.int32, count * size // 4, offset).reshape(count, -1)
    return float(base + blocks[:, 4].mean())


def _logged_qp(path: Path) -> float:
    """FFmpeg exports no QP for HEVC, but x265 logs each frame's mean."""
    with path.with_suffix(".csv").open() as log:
        rows = csv.DictReader(log, skipinitialspace=True)
        return fmean(float(row["QP"]) for row in rows if "SLICE" in (row["Type"] or ""))
