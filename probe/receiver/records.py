"""What the box says of itself in each report. Field names are those of the report."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class InputCounters:
    """One interval of the input. None is what does not apply to this kind of input."""

    input_bytes: int = 0
    no_signal_s: float = 0.0
    no_signal_cause: str | None = None
    """Of the interval's last time without a signal."""
    input_reopens: int = 0
    queue_dropped_bytes: int = 0
    socket_drops: int | None = None
    source_changes: int | None = None
    udp_other_source: int | None = None
    demux_overflows: int | None = None
    rtp_lost: int | None = None
    rtp_reordered: int | None = None
    rtp_duplicates: int | None = None
    rtp_malformed: int | None = None
    rtp_other_source: int | None = None
    jitter_ms: float | None = None


@dataclass(frozen=True, slots=True)
class TunerReading:
    """The name of each field gives its scale. None is what the tuner does not tell."""

    lock: bool | None = None
    strength_dbm: float | None = None
    strength_relative: float | None = None
    """0 to 1, on the driver's own scale."""
    strength_raw: float | None = None
    """As an old driver gives it, on no stated scale."""
    cnr_db: float | None = None
    cnr_relative: float | None = None
    cnr_raw: float | None = None
    pre_ber: float | None = None
    """The share of wrong bits before the inner code, since the last reading."""
    post_ber: float | None = None
    ber_raw: float | None = None
    uncorrected_blocks: int | None = None
    """Since the last reading."""


@dataclass(frozen=True, slots=True)
class Health:
    """The probe's own state at the end of an interval."""

    effort: str = "full"
    """`reduced` or `estimate` if the service's damage got less measuring than configured."""
    cpu_share: float = 0.0
    """Of one core, over the interval. Like the memory, it takes in the worker."""
    memory_bytes: int = 0
    backlog_s: float = 0.0
    """The longest that input waited for analysis, beyond the loop's own tick."""
    analysis_restarts: int = 0
    worker_failures: int = 0
    uptime_s: float = 0.0
    spool_messages: int = 0
    spool_dropped_total: int = 0
