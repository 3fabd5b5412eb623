"""How the reports of several intervals become one, field by field. No I/O, no clock.

A field that has no rule here is never merged: it must be the same in all of the intervals. So a new
field can cost traffic until it gets a rule, but cannot be misreported. The transmission scores have
no rule on purpose, and neither has anything that names the service or its state.
"""

from collections.abc import Callable
from typing import Any

from probe.telemetry.messages import Payload

FAULT_COUNTS = (
    *("damaged_frames", "lost_frames", "no_signal_s", "input_reopens", "source_changes"),
    *("continuity_errors", "transport_errors", "sync_losses", "sync_byte_errors"),
    *("rtp_lost", "tuner_uncorrected_blocks"),
    *("queue_dropped_bytes", "socket_drops", "demux_overflows"),
    *("analysis_restarts", "worker_failures"),
)
"""Something was lost, on the way or in the probe."""
BLEMISH_COUNTS = (
    *("pat_errors", "pmt_errors", "pid_errors", "crc_errors", "cat_errors", "pts_errors"),
    *("pcr_repetition_errors", "pcr_discontinuity_errors"),
    *("rtp_reordered", "rtp_duplicates", "rtp_malformed", "rtp_other_source", "udp_other_source"),
)
"""Many a multiplex or network has these all day, and a perfect picture."""
_AMOUNTS = ("duration", "frames", "packets", "input_bytes", "black_s", "still_s")
_CODING_SCORES = ("mos_coding", "mos_overall")
_DIGITS = 4

_Rule = Callable[[Any, Any, float], object]
"""Takes the value so far, the next interval's, and that one's share of the time."""


def _sum(so_far: float, new: float, _share: float) -> float:
    return so_far + new


def _mean(so_far: float, new: float, share: float) -> float:
    return so_far + share * (new - so_far)


def _latest(_so_far: object, new: object, _share: float) -> object:
    return new


def _highest(so_far: float, new: float, _share: float) -> float:
    return max(so_far, new)


def _lowest(so_far: float, new: float, _share: float) -> float:
    return min(so_far, new)


def _worst_of(*best_first: str) -> _Rule:
    return lambda so_far, new, _share: max(so_far, new, key=best_first.index)


_SIGNAL_LEVELS = ("strength_dbm", "strength_relative", "strength_raw")
_SIGNAL_QUALITIES = ("cnr_db", "cnr_relative", "cnr_raw", "lock")
RULES: dict[str, _Rule] = {
    **dict.fromkeys((*FAULT_COUNTS, *BLEMISH_COUNTS, *_AMOUNTS), _sum),
    **dict.fromkeys(("fps", "kbps", "qp", *_CODING_SCORES, "cpu_share"), _mean),
    **dict.fromkeys(("seq", "time", "uptime_s", "limited_by"), _latest),
    **dict.fromkeys(("spool_messages", "spool_dropped_total"), _latest),
    **dict.fromkeys(("memory_bytes", "backlog_s", "jitter_ms"), _highest),
    **dict.fromkeys(("tuner_pre_ber", "tuner_post_ber", "tuner_ber_raw"), _highest),
    **{f"tuner_{name}": _lowest for name in (*_SIGNAL_LEVELS, *_SIGNAL_QUALITIES)},
    "measured_share": _lowest,
    "method": _worst_of("measured", "estimated"),
    "effort": _worst_of("full", "reduced", "estimate"),
}
"""An interval in which a field is null or absent does not count for that field."""


def fixed_fields(report: Payload) -> Payload:
    """Reports can be merged only if these are equal."""
    return {name: value for name, value in report.items() if name not in RULES}


class MergedReport:
    """Of one service. Its memory does not grow with the number of intervals."""

    def __init__(self) -> None:
        self._fields: Payload = {}
        self._known_s: dict[str, float] = {}
        """For how long each field has had a value."""
        self._intervals = 0
        self.duration_s = 0.0

    def add(self, report: Payload) -> None:
        duration_s = report["duration"]
        assert isinstance(duration_s, float)
        self._intervals += 1
        self.duration_s += duration_s
        for name, value in report.items():
            so_far = self._fields.setdefault(name, value)
            if value is None or name not in RULES:
                continue
            before_s = self._known_s.get(name, 0.0)
            self._known_s[name] = before_s + duration_s
            share = duration_s / self._known_s[name]
            self._fields[name] = RULES[name](so_far, value, share) if before_s else value

    def payload(self) -> Payload:
        fields = self._fields | {"intervals": self._intervals}
        for name, value in fields.items():
            if isinstance(value, float) and RULES.get(name) in (_sum, _mean):
                fields[name] = round(value, _DIGITS)
        # The known part of the time must not vouch for the rest.
        for name in _CODING_SCORES:
            if self._known_s.get(name, 0) < self.duration_s:
                fields[name] = None
        if fields["mos_overall"] is None:
            fields["limited_by"] = None
        return fields
