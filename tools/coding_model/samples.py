"""What the model is fitted to and judged on: clips, each with its features and a score."""

import csv
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from statistics import fmean, stdev

import probe
from probe.quality.coding import Video, equivalent_lines
from tools.coding_model.encodes import Encode
from tools.corpus import corpus_path

WATERLOO = "waterloo4"
SHEETS = ("agh_ntia_dolby", "vqeg_hd", WATERLOO)
ENCODES = "encodes"


@dataclass(frozen=True, slots=True)
class Sample:
    source: str
    """A sheet of `corpus/rated`, or `ENCODES`."""
    panel: str
    """The viewers of one laboratory at one screen, who share an offset."""
    segments: tuple[Video, ...]
    """Of equal length. There are several where a clip switches between sizes and rates."""
    mos: float
    reference_lines: float = math.inf
    """Where the score comes from VMAF, the size of the clip that it compares with."""

    @property
    def has_qp(self) -> bool:
        return self.segments[0].qp is not None

    def without_qp(self) -> "Sample":
        return replace(self, segments=tuple(replace(each, qp=None) for each in self.segments))


@dataclass(frozen=True, slots=True)
class VmafScale:
    """A straight line from VMAF to MOS. By default it joins the ends of the two scales."""

    mos_at_0: float = 1.0
    mos_at_100: float = 5.0

    def mos(self, vmaf: float) -> float:
        return self.mos_at_0 + (self.mos_at_100 - self.mos_at_0) * vmaf / 100


def waterloo_scale() -> VmafScale:
    """Gives VMAF the mean and spread of the viewers' scores, which a regression would narrow."""
    rows = [row for row in _television_rows(WATERLOO) if row["device"] == "hdtv"]
    vmaf, mos = ([float(row[name]) for row in rows] for name in ("vmaf", "mos"))
    slope = stdev(mos) / stdev(vmaf)
    return VmafScale(*(round(fmean(mos) + slope * (end - fmean(vmaf)), 2) for end in (0, 100)))


@dataclass(frozen=True, slots=True)
class Measured:
    """An encode, and what the probe reads from its bitstream."""

    encode: Encode
    video: Video


def measure(encode: Encode) -> Measured:
    found = probe.analyze(encode.path).services[0]
    if not (found.width and found.height and found.fps and found.kbps and found.qp):
        raise SystemExit(f"{encode.path} lacks a size, a rate or a QP; delete its directory")
    video = Video(encode.codec, found.width, found.height, found.fps, found.kbps, found.qp)
    return Measured(encode, video)


def encoded_samples(measured: Sequence[Measured], scale: VmafScale) -> list[Sample]:
    return [
        Sample(
            ENCODES,
            ENCODES,
            (each.video,),
            scale.mos(each.encode.labels.vmaf),
            equivalent_lines(each.encode.format.source_width, each.encode.format.source_height),
        )
        for each in measured
    ]


def rated_samples() -> list[Sample]:
    timelines = defaultdict(list)
    for row in _rows(f"{WATERLOO}_timeline"):
        timelines[row["clip"]].append(row)
    return [
        Sample(
            sheet,
            f"{sheet} {row['test']}",
            tuple(_video(row | part) for part in timelines.get(row["clip"], [row])),
            float(row["mos"]),
        )
        for sheet in SHEETS
        for row in _television_rows(sheet)
    ]


def _television_rows(sheet: str) -> Iterator[dict[str, str]]:
    """The clips that were seen on a television, and without a stall."""
    for row in _rows(sheet):
        if row["device"] != "phone" and row.get("freezes", "0") == "0":
            yield row


def _rows(sheet: str) -> list[dict[str, str]]:
    with (corpus_path() / "rated" / f"{sheet}.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def _video(row: dict[str, str]) -> Video:
    codec = "mpeg2video" if row["codec"] == "mpeg2" else row["codec"]
    width, height, fps, kbps = (float(row[name]) for name in ("width", "height", "fps", "kbps"))
    return Video(codec, width, height, fps, kbps, float(row["qp"]) if row.get("qp") else None)
