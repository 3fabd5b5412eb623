"""What the demultiplexer hands on."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Gap:
    """Bytes are missing just before `offset` in a PES payload.

    A loss just before the next PES start has the payload's length as its offset. The lost bytes may
    have held PES starts, so what follows a gap can belong to a later picture.
    """

    offset: int
    lost_bytes: int
    """A lower bound: the continuity counter counts modulo 16."""
    corrupt: bytes = b""
    """What arrived in their place with the error flag. Only a decoder may read it."""


@dataclass(frozen=True, slots=True)
class Pes:
    """The payload of one video PES packet, without the packets that were lost or flagged."""

    pid: int
    data: bytes
    pts: int | None = None
    """90 kHz ticks, 33 bits, as sent."""
    dts: int | None = None
    gaps: tuple[Gap, ...] = ()
    discontinuity: bool = False
    """The stream signalled a new time base or a splice at this packet."""
    unfinished: bool = False
    """The input ended here, so the payload may be cut short."""


@dataclass(frozen=True, slots=True)
class Service:
    """One programme, as the tables describe it."""

    service_id: int | None
    """None for video found in a stream without tables."""
    name: str | None
    video_pid: int | None
    codec: str | None
    """FFmpeg's name for the stream type; None where no table gives one."""


@dataclass(frozen=True, slots=True)
class ServiceList:
    """Every selected service from here on. It precedes the first `Pes` of each."""

    services: tuple[Service, ...]


@dataclass(frozen=True, slots=True)
class Traffic:
    """Packets seen on one video PID in a period."""

    packets: int = 0
    scrambled_packets: int = 0
    oversized_pes: int = 0

    def __add__(self, other: "Traffic") -> "Traffic":
        return Traffic(
            self.packets + other.packets,
            self.scrambled_packets + other.scrambled_packets,
            self.oversized_pes + other.oversized_pes,
        )
