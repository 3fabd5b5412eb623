"""The page's words for the names on the wire. A name that a table lacks is shown as it is."""

import re
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime

from probe.fleet.incidents import Incident, Scope
from probe.fleet.page.grades import Grade, Viewing

GRADES = {
    Grade.BLANK: "No picture",
    Grade.POOR: "Poor",
    Grade.DEGRADED: "Degraded",
    Grade.SILENT: "Silent",
    Grade.OFFLINE: "Offline",
    Grade.UNKNOWN: "Unknown",
    Grade.GOOD: "Good",
    Grade.IDLE: "Idle",
}
SCOPES = {Scope.SOURCE: "Source", Scope.GROUP: "Group", Scope.DEVICE: "Receiver"}
_FAULTS = {
    "damage": "Damaged pictures",
    "low_mos": "Low score",
    "no_signal": "No signal",
    "video_lost": "Video lost",
    "black": "Black picture",
    "still": "Still picture",
    "scrambled": "Scrambled",
    "silent": "Gone silent",
}
"""Of incidents, and alarms."""
CAUSES = {
    "no_lock": "the tuner has no lock",
    "reception": "poor reception",
    "probe_overload": "the probe is overloaded",
    "network_loss": "loss on the network",
    "network_jitter": "jitter on the network",
    "upstream": "upstream, as the link is clean",
}
SKIPPED = {
    "over_limit": "beyond --max-services",
    "malformed": "malformed",
    "oversized": "oversized",
    "newer_schema": "of a newer schema",
    "refused_picture": "with an unusable picture",
}
"""The fates of messages that the operator should know of."""
_LIMITS = {**_FAULTS, "transmission": "Transmission damage", "coding": "Limited by coding"}
_STATES = {
    **_FAULTS,
    "no_video": "No video",
    "no_pictures": "Nothing can be decoded",
    "unsupported_codec": "Unsupported video format",
    "measuring": "Being measured",
    "silent": "Reports have stopped",
    "offline": "Not connected",
    "online": "No report yet",
}
_SERVICE_KEYS = {
    "unnamed": "Unnamed service",
    "silent": "Silent receivers",
    "offline": "Offline receivers",
    "unknown": "Awaiting a report",
    "idle": "Idle receivers",
}


def fault(name: str) -> str:
    return _FAULTS.get(name, name)


def finding(viewing: Viewing) -> str:
    """Why it has its grade, or what its score leaves out."""
    row = viewing.row
    if row.is_idle:
        return "In standby, or not tuned"
    if row.service is None and row.receiver.is_awaited:
        return "Quiet mode: its report is not due yet"
    if row.state == "scrambled" and viewing.score is not None:
        return "Scrambled: scored from packet headers"
    if row.service is None or row.state != "ok":
        return _STATES.get(row.state, row.state)
    report = row.service.report
    if viewing.score is None:
        return "No current score"
    if "mos_overall" not in report.numbers:
        return "Transmission damage" if viewing.grade.is_impaired else "Coding not scored"
    return _LIMITS.get(report.limited_by, report.limited_by)


def viewed_service(viewing: Viewing) -> str:
    if viewing.report is None:
        return "\N{EN DASH}"
    return viewing.report.name or service_title(viewing.service_key, {})


def service_title(key: str, names: Mapping[str, str]) -> str:
    return _SERVICE_KEYS.get(key) or names.get(key) or f"Service {key}"


def incident_title(incident: Incident) -> str:
    service = incident.name
    if not service and incident.service_id is not None:
        service = f"Service {incident.service_id}"
    if len(incident.service_ids) > 1:
        service = f"{len(incident.service_ids)} services"
    place = incident.device or ", ".join(f"{n} {value}" for n, value in incident.labels.items())
    if incident.scope is Scope.SOURCE:
        if not service and incident.fault == "silent":
            return "The whole fleet"
        return f"{service or _SERVICE_KEYS['unnamed']}, everywhere"
    return f"{place} · {service}" if service else place


def in_order(texts: Iterable[str]) -> list[str]:
    """Alphabetical, but with 9 before 10, and the empty text last."""

    def key(text: str) -> tuple[bool, str]:
        return not text, re.sub("[0-9]+", lambda digits: digits[0].zfill(12), text.casefold())

    return sorted(texts, key=key)


def span(seconds: float) -> str:
    seconds = max(0, round(seconds))
    if seconds < 100:
        return f"{seconds} s"
    if seconds < 6000:
        return f"{round(seconds / 60)} min"
    return f"{seconds / 3600:.1f} h" if seconds < 172_800 else f"{round(seconds / 86_400)} days"


def utc(unix_s: float) -> str:
    return f"{datetime.fromtimestamp(unix_s, UTC):%H:%M:%S} UTC"
