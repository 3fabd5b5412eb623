"""The results of a period."""

from dataclasses import dataclass

from probe.quality.records import Scores
from probe.transport.counters import TransportCounters
from probe.transport.records import Service

SCHEMA = 1


@dataclass(frozen=True, slots=True)
class ServiceSummary:
    service: Service
    state: str
    scores: Scores
    saliency: str | None = None

    def as_json(self) -> dict[str, object]:
        service, scores = self.service, self.scores
        return {
            "service_id": service.service_id,
            "name": service.name,
            "video_pid": service.video_pid,
            "codec": service.codec,
            "state": self.state,
            "frames": scores.frames,
            "damaged_frames": scores.damaged_frames,
            "lost_frames": scores.lost_frames,
            "damaged_share": scores.damaged_share,
            "wmber": scores.wmber,
            "wmber_normalised": scores.wmber_normalised,
            "mos": scores.mos,
            "mos_uncertainty": scores.mos_uncertainty,
            "method": scores.method,
            "saliency": self.saliency,
        }


@dataclass(frozen=True, slots=True)
class Summary:
    transport: TransportCounters | None
    """None for input that is no transport stream."""
    services: tuple[ServiceSummary, ...]
