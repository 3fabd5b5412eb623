"""ETSI TR 101 290 indicators of priority 1 (clause 5.2.1) and 2 (clause 5.2.2)."""

from collections import Counter
from dataclasses import astuple, dataclass

Tally = Counter[str]
"""Running counts, keyed by the field names of `TransportCounters`."""


@dataclass(frozen=True, slots=True)
class TransportCounters:
    """Counts over a period. Indicator 2.4, PCR accuracy, needs arrival times and is left out."""

    packets: int = 0
    continuity_errors: int = 0
    """1.4: a packet lost, out of order or sent three times."""
    transport_errors: int = 0
    """2.1: packets with the error flag."""
    sync_losses: int = 0
    """1.1: two bad sync bytes in a row."""
    sync_byte_errors: int = 0
    """1.2: a sync byte other than 0x47."""
    pat_errors: int = 0
    """1.3.a: no PAT for 0.5 s, another table on PID 0, or PID 0 scrambled."""
    pmt_errors: int = 0
    """1.5.a: no PMT for 0.5 s, or its PID scrambled."""
    pid_errors: int = 0
    """1.6: a listed video or audio PID absent for 5 s."""
    crc_errors: int = 0
    """2.2: a bad CRC in a PAT, CAT, PMT, NIT, SDT, BAT, EIT or TOT."""
    pcr_repetition_errors: int = 0
    """2.3.a: over 100 ms between two PCRs."""
    pcr_discontinuity_errors: int = 0
    """2.3.b: a PCR step outside 0 to 100 ms with no discontinuity flag."""
    pts_errors: int = 0
    """2.5: no PTS for 700 ms on a video or audio PID."""
    cat_errors: int = 0
    """2.6: scrambled packets with no CAT, or another table on PID 1."""

    def __add__(self, other: "TransportCounters") -> "TransportCounters":
        pairs = zip(astuple(self), astuple(other), strict=True)
        return TransportCounters(*(mine + theirs for mine, theirs in pairs))


@dataclass(frozen=True, slots=True)
class PidFigures:
    """One PID over a period."""

    pid: int
    packets: int
    kbps: float | None
    """Of whole packets, by the multiplex's clock. None if that did not move."""
    continuity_errors: int
    transport_errors: int
    scrambled_packets: int
    """By the packet's header. Scrambling at the PES level does not count."""
    carries: str | None
    """A table's name, video, audio, text, PCR, other or null. None where no table says."""
    service_ids: tuple[int, ...]
