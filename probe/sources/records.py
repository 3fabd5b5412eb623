"""What a live source hands on."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class InputCounters:
    """One interval of the input. Field names are those of the report; None does not apply."""

    input_bytes: int = 0
    no_signal_s: float = 0.0
    input_reopens: int = 0
    queue_dropped_bytes: int = 0
    socket_drops: int | None = None
    demux_overflows: int | None = None
    rtp_lost: int | None = None
    rtp_reordered: int | None = None
    rtp_duplicates: int | None = None
    rtp_malformed: int | None = None


@dataclass(frozen=True, slots=True)
class Chunk:
    """Bytes of the stream, and the monotonic times at which the first and the last were read."""

    data: bytes
    first_s: float
    last_s: float


@dataclass(frozen=True, slots=True)
class Break:
    """The probe itself lost input here. The viewer did not."""


@dataclass(frozen=True, slots=True)
class Selection:
    """From here on the viewer watches this service. None: it cannot be told which."""

    service_id: int | None


@dataclass(frozen=True, slots=True)
class End:
    """Nothing follows."""

    error: Exception | None = None


Item = Chunk | Break | Selection | End
