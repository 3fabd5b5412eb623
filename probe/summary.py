"""The results of a period. Each field of the JSON is an attribute of the same name."""

from dataclasses import asdict, dataclass, field
from typing import Any

from probe.quality.dead_source.period import DeadPeriod
from probe.quality.draft import Draft
from probe.quality.overall import Overall, overall
from probe.quality.records import DeadTime, Scores, VideoFigures
from probe.transport.counters import PidFigures, TransportCounters
from probe.transport.records import Service

SCHEMA = 1
_SERVICE_FIELDS = (
    "service_id",
    "name",
    "video_pid",
    "codec",
    "state",
    "frames",
    "damaged_frames",
    "lost_frames",
    "damaged_share",
    "wmber",
    "wmber_normalised",
    "mos",
    "mos_uncertainty",
    "method",
    "measured_share",
    "saliency",
    "width",
    "height",
    "fps",
    "kbps",
    "qp",
    "mos_coding",
    "mos_scrambled",
    "black_s",
    "still_s",
    "mos_overall",
    "limited_by",
)


@dataclass(frozen=True, slots=True)
class ServiceSummary:
    """One service's result. docs/metrics.md defines the fields."""

    service: Service
    state: str
    scores: Scores
    saliency: str | None = None
    absent_s: float = 0.0
    """For how long pictures have been overdue, while a live input went on. It is no JSON field."""
    draft: Draft | None = field(default=None, compare=False, repr=False)
    """In the daemon, where `scores` are an estimate that measurements may yet replace."""
    video: VideoFigures = field(default_factory=VideoFigures)
    dead: DeadTime = field(default_factory=DeadTime)
    dead_draft: DeadPeriod | None = field(default=None, compare=False, repr=False)
    """While a suspicion is being checked, which may yet add to `dead`."""
    mos_scrambled: float | None = None

    @property
    def service_id(self) -> int | None:
        return self.service.service_id

    @property
    def name(self) -> str | None:
        return self.service.name

    @property
    def video_pid(self) -> int | None:
        return self.service.video_pid

    @property
    def codec(self) -> str | None:
        return self.service.codec

    @property
    def frames(self) -> int:
        return self.scores.frames

    @property
    def damaged_frames(self) -> int:
        return self.scores.damaged_frames

    @property
    def lost_frames(self) -> int:
        return self.scores.lost_frames

    @property
    def damaged_share(self) -> float | None:
        return self.scores.damaged_share

    @property
    def wmber(self) -> float | None:
        return self.scores.wmber

    @property
    def wmber_normalised(self) -> float | None:
        return self.scores.wmber_normalised

    @property
    def mos(self) -> float | None:
        return self.scores.mos

    @property
    def mos_uncertainty(self) -> float | None:
        return self.scores.mos_uncertainty

    @property
    def method(self) -> str | None:
        return self.scores.method

    @property
    def measured_share(self) -> float | None:
        return self.scores.measured_share

    @property
    def width(self) -> int | None:
        return self.video.width

    @property
    def height(self) -> int | None:
        return self.video.height

    @property
    def fps(self) -> float | None:
        return self.video.fps

    @property
    def kbps(self) -> float | None:
        return self.video.kbps

    @property
    def qp(self) -> float | None:
        return self.video.qp

    @property
    def mos_coding(self) -> float | None:
        return self.video.mos_coding

    @property
    def black_s(self) -> float | None:
        return self.dead.black_s

    @property
    def still_s(self) -> float | None:
        return self.dead.still_s

    @property
    def mos_overall(self) -> float | None:
        return self._overall.mos

    @property
    def limited_by(self) -> str | None:
        return self._overall.limited_by

    @property
    def _overall(self) -> Overall:
        return overall(self.scores, self.mos_coding, self.dead)

    def as_json(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in _SERVICE_FIELDS}


@dataclass(frozen=True, slots=True)
class Summary:
    """The result of a recording, or of a period of a stream."""

    transport: TransportCounters | None
    """None for input that is no transport stream."""
    services: tuple[ServiceSummary, ...]
    pids: tuple[PidFigures, ...] = ()

    @property
    def schema(self) -> int:
        """The version of the JSON's format."""
        return SCHEMA

    def as_json(self) -> dict[str, Any]:
        """What `wmber-probe analyze --json` prints."""
        return {
            "schema": self.schema,
            "transport": asdict(self.transport) if self.transport else None,
            "services": [each.as_json() for each in self.services],
            "pids": [asdict(each) | {"service_ids": list(each.service_ids)} for each in self.pids],
        }
