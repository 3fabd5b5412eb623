"""What the demultiplexer hands on."""

from dataclasses import dataclass, field
from typing import NamedTuple

MAX_OUTAGE_S = 60
"""A longer jump of a clock is a new time base, and no outage."""


class Moment(NamedTuple):
    """When a packet came, by the multiplex's clock."""

    time_s: float
    behind_s: float
    """How much more time can have passed than the clock knows of. Infinite in a recording."""
    stalled_s: float
    """The part of `time_s` that passed while the stream's own timestamps stood still."""
    jumped_s: float
    """The part that passed at their jumps, while the whole multiplex was away."""
    input_flowing_s: float = 0.0
    """Since live input last paused. 0 in a recording."""
    ticked_s: float = 0.0
    """`time_s` without the guess of what has passed since the last tick. It never goes back."""


class Delivered(NamedTuple):
    """What a piece of input held."""

    packets: int = 0
    usable_packets: int = 0
    """Those that carry something: not null, not damaged, not repeated."""
    reserve_s: float = 0.0
    """How long a player can now go on, from this piece and those before, if they came live."""


class Lull(NamedTuple):
    """How long a video PID, and the input, have gone without packets."""

    now_s: float
    """The multiplex's time at its latest packet."""
    quiet_s: float = 0.0
    """For how long it had then gone on without this PID."""
    input_silent_s: float = 0.0
    """Since that packet; 0 while what came in a burst before it may still be playing."""
    input_flowing_s: float = 0.0
    """From the input's last pause up to that packet. 0 in a recording."""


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


class Hole(NamedTuple):
    """Packets are missing from `offset` on, in an `Outline`."""

    offset: int
    packets: int
    """Modulo 16, unless they came with the error flag."""
    took_start: bool
    """The PES packet before had ended, so the first of them began another."""


class Outline(NamedTuple):
    """A PES packet, as far as packet headers and adaptation fields show it."""

    size: int
    """In bytes, with its header and its holes."""
    is_flagged: bool
    """It has the random access indicator."""
    holes: tuple[Hole, ...]
    is_last: bool
    """Its PID has been clear for long, and gets no more outlines until it is scrambled again."""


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
    scrambled: bool = False
    """Then all of it is one gap."""
    moment: Moment | None = field(default=None, compare=False)
    """Of its first packet. None for input that is no transport stream."""
    outline: Outline | None = field(default=None, compare=False)
    """Only where the PID is scrambled, or lately was."""


@dataclass(frozen=True, slots=True)
class Service:
    """One programme, as the tables describe it."""

    service_id: int | None
    """None for video found in a stream without tables."""
    name: str | None
    video_pid: int | None
    codec: str | None
    """FFmpeg's name for the stream type; None where no table gives one."""
    has_stills: bool = False
    """The PMT declares that its video may be still pictures."""
    is_radio: bool = False
    """The SDT says so."""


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
    losses: int = 0
    """Breaks of the continuity counter."""
    unplaced_losses: int = 0
    """Those of them that fell in no `Outline`."""

    def __add__(self, other: "Traffic") -> "Traffic":
        return Traffic(
            self.packets + other.packets,
            self.scrambled_packets + other.scrambled_packets,
            self.oversized_pes + other.oversized_pes,
            self.losses + other.losses,
            self.unplaced_losses + other.unplaced_losses,
        )
