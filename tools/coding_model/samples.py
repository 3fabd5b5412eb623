"""What the model is fitted to and judged on: clips, each with its features and a score."""

import csv
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

from probe.quality.coding import Video
from tools.corpus import corpus_path

WATERLOO = "waterloo4"
SHEETS = ("agh_ntia_dolby", "vqeg_hd", WATERLOO)


@dataclass(frozen=True, slots=True)
class Sample:
    source: str
    """A sheet of `corpus/rated`, which is left out as a whole."""
    panel: str
    """The viewers of one laboratory at one screen, who share an offset."""
    content: str
    segments: tuple[Video, ...]
    """Of equal length. There are several where a clip switches between sizes and rates."""
    mos: float

    @property
    def has_qp(self) -> bool:
        return self.segments[0].qp is not None

    def without_qp(self) -> "Sample":
        return replace(self, segments=tuple(replace(each, qp=None) for each in self.segments))


def rated_samples() -> list[Sample]:
    timelines = defaultdict(list)
    for row in _rows(f"{WATERLOO}_timeline"):
        timelines[row["clip"]].append(row)
    return [
        Sample(
            sheet,
            f"{sheet} {row['test']}",
            row["content"],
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
