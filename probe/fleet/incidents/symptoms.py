"""Whether one report shows a fault, and what its tuner and network figures say of the cause.

An alarm alone is no fault here: it comes an interval late, and stands for three good ones.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf

from probe.fleet.records import Report

_DAMAGED_MOS = 4.0
"""Under this a score shows damage by itself. A calibrated table may give intact video under 5."""
_START_S = 30.0
_DEAD_PICTURES = ("black", "still")
_CAUSES = {
    "reception": ("tuner_uncorrected_blocks", "transport_errors"),
    "probe_overload": ("socket_drops", "demux_overflows", "queue_dropped_bytes"),
    "network_loss": ("rtp_lost",),
}
"""Each with the counters that show it, in the order in which they are tried."""
_HIGH_JITTER_MS, _JITTER_RISE = 50.0, 3.0


@dataclass(frozen=True, slots=True)
class Symptom:
    fault: str
    cause: str | None = None
    mos: float | None = None
    service_name: str = ""


SILENT = Symptom("silent")


def symptom_of(report: Report, usual_jitter_ms: float = inf) -> Symptom | None:
    """`usual_jitter_ms` is that of a clean report: some senders are uneven at the best of times."""
    if fault := _fault(report):
        cause = _cause(fault, report.numbers, usual_jitter_ms)
        return Symptom(fault, cause, report.viewer_mos, report.name)
    return None


def awaits_first_signal(report: Report) -> bool:
    """Whether it may be of a daemon that was started a little before its input."""
    numbers = report.numbers
    is_young = 0 < numbers.get("uptime_s", 0) - report.duration_s + 1 <= _START_S
    if report.state == "no_signal":
        return is_young and report.service_id is None
    return is_young and bool(numbers.get("no_signal_s")) and not numbers.get("damaged_frames")


def _fault(report: Report) -> str | None:
    number, state = report.numbers.get, report.state
    if state == "no_signal" or number("no_signal_s"):
        return "no_signal"
    if state == "ok":
        for dead in _DEAD_PICTURES:
            # Programmes fade to black and show slides. The receiver judges when that is too long.
            if number(f"{dead}_s") and (number(f"alarm_{dead}") or report.limited_by == dead):
                return dead
        is_damaged = number("damaged_frames") or number("lost_frames")
        return "damage" if is_damaged or number("mos", 5) < _DAMAGED_MOS else None
    if state == "scrambled":
        # A service that is always scrambled is no fault. One that had pictures loses frames.
        if (mos := number("mos_scrambled")) is not None and mos < _DAMAGED_MOS:
            return "damage"
        if number("lost_frames"):
            return "scrambled"
        return "damage" if number("continuity_errors") else None
    return "video_lost" if number("lost_frames") or number("alarm_video_lost") else None


def _cause(fault: str, numbers: Mapping[str, float], usual_jitter_ms: float) -> str | None:
    lock = numbers.get("tuner_lock")
    if lock == 0:
        return "no_lock"
    if fault in ("damage", "no_signal"):
        for cause, counters in _CAUSES.items():
            if any(map(numbers.get, counters)):
                return cause
        if numbers.get("jitter_ms", 0) >= max(_HIGH_JITTER_MS, _JITTER_RISE * usual_jitter_ms):
            return "network_jitter"
    # Only a link that counts its errors, and has counted none, can be cleared of blame.
    has_counted = "rtp_lost" in numbers or (lock and "tuner_uncorrected_blocks" in numbers)
    return "upstream" if has_counted and fault != "no_signal" else None
