"""An incident as one line: for a program, or for a person."""

import json
from datetime import datetime

from probe.fleet.incidents.records import Incident, Scope


def json_line(incident: Incident) -> str:
    return json.dumps(incident.as_json())


def readable_line(incident: Incident) -> str:
    """With its start in local time. Text from receivers is printable already."""
    counts = f"{incident.affected} of {incident.watching}"
    notes = [incident.fault, *([counts] if incident.scope is not Scope.DEVICE else [])]
    if incident.worst_mos is not None:
        notes.append(f"MOS {incident.worst_mos:.1f}")
    if incident.end is not None:
        notes.append(f"for {incident.end - incident.start:.0f} s")
    if incident.cause:
        notes.append(f"likely cause {incident.cause}")
    if incident.too_few_to_tell:
        notes.append("too few are watching to be sure of the scope")
    if incident.merged_into:
        notes.append("part of a wider incident")
    labels = (f"{name}={value}" for name, value in incident.labels.items())
    subject = " ".join(filter(None, (incident.device, *labels, _services(incident))))
    began = f"{datetime.fromtimestamp(incident.start):%H:%M:%S}"
    return f"{began}  {incident.state:6}  {incident.scope:6}  {subject}: {', '.join(notes)}"


def _services(incident: Incident) -> str:
    if incident.service_id is not None:
        return f"service {incident.service_id} {incident.name or ''}".rstrip()
    if incident.service_ids:
        return f"{len(incident.service_ids)} services"
    return "receivers" if incident.fault == "silent" else "unnamed service"
