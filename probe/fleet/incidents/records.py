"""What the grouping takes and gives, beside the receivers' own messages."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from enum import StrEnum
from typing import Literal

from probe.telemetry.messages import SCHEMA

Label = tuple[str, str]
"""A name and a value."""
ServiceId = int | None
"""None when a report does not name its service: it has `privacy`, or has no tables."""


class Scope(StrEnum):
    SOURCE = "source"
    GROUP = "group"
    DEVICE = "device"


@dataclass(frozen=True, slots=True)
class LastWill:
    """The broker says that it has lost this receiver. Any other offline status is a clean stop."""

    device: str


@dataclass(frozen=True, slots=True)
class Incident:
    """An incident as it stood at one moment. docs/schemas/incident.schema.json has each field."""

    id: str
    state: Literal["open", "closed"]
    scope: Scope
    labels: Mapping[str, str]
    """The label of a `group`. Otherwise empty."""
    service_id: ServiceId
    """None if several services are hit, or if the reports name none."""
    affected: int
    watching: int
    start: float
    end: float | None
    """None while it is open."""
    device: str | None
    """The receiver, if the scope is `device`."""
    name: str | None
    """Of the service, as broadcast."""
    service_ids: tuple[int, ...]
    fault: str
    cause: str | None
    worst_mos: float | None
    too_few_to_tell: bool
    merged_into: str | None
    """The id of the wider incident of which this one proved to be the beginning."""

    def as_json(self) -> dict[str, object]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        plain = {"scope": self.scope.value, "labels": dict(self.labels)}
        return {**values, **plain, "service_ids": list(self.service_ids), "schema": SCHEMA}
