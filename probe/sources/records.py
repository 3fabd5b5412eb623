"""What a live source hands on."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class InputCounters:
    """One interval of the input. Field names are those of the report; None does not apply."""

    input_bytes: int = 0
    input_reopens: int = 0
    queue_dropped_bytes: int = 0
    socket_drops: int | None = None
    demux_overflows: int | None = None
    rtp_lost: int | None = None
    rtp_reordered: int | None = None
    rtp_duplicates: int | None = None
    rtp_malformed: int | None = None
