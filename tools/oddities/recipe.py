"""What a stream is made of. Times are seconds of real time from its first packet."""

from dataclasses import dataclass
from enum import StrEnum
from fractions import Fraction

TICKS_PER_S = 90_000
CLOCK_WRAP = 1 << 33
CLIP_FRAMES = 48
STILLS = 3
"""How many pictures a clip of stills has."""


class Codec(StrEnum):
    """The values are FFmpeg's names."""

    H264 = "h264"
    HEVC = "hevc"
    MPEG2 = "mpeg2video"


class Gop(StrEnum):
    NO_B_FRAMES = "no B frames"
    CLOSED = "closed"
    OPEN = "open"
    STILLS = "stills"


class Cuts(StrEnum):
    """Where PES packets start. `Recipe.cut_size` gives the number."""

    ALIGNED = "at each picture"
    SPARSE_STAMPS = "at each picture, with a timestamp every so many"
    SEVERAL = "every so many pictures"
    SHIFTED = "so many bytes into each picture"
    FIXED = "every so many bytes"


class Carriage(StrEnum):
    """How the PMT names the video."""

    STANDARD = "standard type"
    PRIVATE = "private type"
    REGISTERED = "private type with a registration descriptor"


class Pcr(StrEnum):
    WITH_VIDEO = "on the video PID"
    OWN_PID = "on its own PID"
    ABSENT = "absent"


class Harm(StrEnum):
    OUTAGE = "outage"
    VIDEO_GONE = "video gone"
    VIDEO_GONE_RENUMBERED = "video gone, counters renumbered"
    VIDEO_SCRAMBLED = "video scrambled"
    ALL_SCRAMBLED = "video and sound scrambled"


@dataclass(frozen=True, slots=True)
class Splice:
    """The clock jumps, and no time passes."""

    jump_s: float
    signalled: bool
    breaks_counters: bool


@dataclass(frozen=True, slots=True)
class Part:
    """One clip, played so many times."""

    plays: int
    rate: Fraction
    declared_rate: Fraction
    """In the video's headers. It is higher than `rate` where only the timestamps show a change."""
    slices: int
    splice: Splice | None = None
    """At its start."""

    def duration_s(self, gop: Gop) -> float:
        return float(self.plays * (STILLS if gop is Gop.STILLS else CLIP_FRAMES) / self.rate)


@dataclass(frozen=True, slots=True)
class Fault:
    harm: Harm
    start_s: float
    end_s: float
    """Infinite if it lasts to the end."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Recipe:
    seed: int
    codec: Codec
    gop: Gop
    parts: tuple[Part, ...]
    faults: tuple[Fault, ...]
    cuts: Cuts
    cut_size: int
    declares_pes_length: bool
    video_pid: int
    carriage: Carriage
    pcr: Pcr
    has_sound: bool
    constant_rate: bool
    first_clock: int
    """In ticks."""

    @property
    def duration_s(self) -> float:
        return sum(part.duration_s(self.gop) for part in self.parts)
