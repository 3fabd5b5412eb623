"""The reports of one interval, while they wait for their measurements. No I/O, no clock."""

from dataclasses import dataclass, replace

from probe.quality.alarms import AlarmChange
from probe.quality.records import Scores
from probe.summary import ServiceSummary
from probe.telemetry.clock_steps import SMALLEST_STEP_S
from probe.telemetry.messages import Payload

HiddenMos = dict[int | None, float]
"""By service id: the MOS of those with damage that only decoding showed."""


@dataclass(frozen=True, slots=True)
class HeldInterval:
    reports: list[Payload]
    """Complete, but with estimates."""
    services: list[ServiceSummary]
    """One for each report."""
    clock_offset_s: float
    """Unix time less the time since the box booted, when they were made."""
    due_s: float
    changes: list[AlarmChange]
    """Their events have gone out already."""

    def is_ready(self, now_s: float) -> bool:
        drafts = (each for service in self.services for each in (service.draft, service.dead_draft))
        return now_s >= self.due_s or not any(draft and draft.is_open for draft in drafts)

    def final_reports(self, clock_offset_s: float) -> list[Payload]:
        """If the box has learnt the time meanwhile, they get their true one."""
        for report, service in zip(self.reports, self.services, strict=True):
            if not (service.draft or service.dead_draft):
                continue
            estimated, final = service.as_json(), _final(service).as_json()
            report |= {name: value for name, value in final.items() if value != estimated[name]}
            if service.draft:
                report["effort"] = service.draft.effort
        redate(self.reports, clock_offset_s - self.clock_offset_s)
        return self.reports

    def hidden_mos(self, before: HiddenMos) -> HiddenMos:
        """Call it after `final_reports`. Where nothing was decoded, what was known stands."""
        found = {}
        for service in self.services:
            key, draft = service.service_id, service.draft
            if draft and draft.has_hidden_damage and (mos := draft.scores().mos):
                found[key] = mos
            elif draft and draft.effort == "estimate" and key in before:
                found[key] = before[key]
        return found


def redate(reports: list[Payload], step_s: float) -> None:
    """The clock has been set by `step_s` since they were made."""
    for report in reports:
        if abs(step_s) >= SMALLEST_STEP_S and isinstance(time := report["time"], float):
            report["time"] = round(time + step_s, 3)


def _final(service: ServiceSummary) -> ServiceSummary:
    if service.draft:
        service = replace(service, scores=_final_scores(service.scores, service.draft.scores()))
    return replace(service, dead=service.dead_draft.dead_time()) if service.dead_draft else service


def _final_scores(estimated: Scores, measured: Scores) -> Scores:
    """What the period's state has kept out of the estimate stays out."""
    if estimated.mos is None:
        measured = measured.counts()
    return measured if estimated.frames else measured.without_counts()
