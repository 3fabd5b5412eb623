"""What a live source hands on."""

from dataclasses import dataclass
from enum import StrEnum, auto


class Cause(StrEnum):
    """Why the input has no signal. The values are those of the report's `no_signal_cause`."""

    NO_DATA = auto()
    INPUT_FAILED = auto()
    LOGIN_NEEDED = auto()
    EMPTY_PACKETS = auto()
    NOT_A_TRANSPORT_STREAM = auto()

    @property
    def explanation(self) -> str:
        return _EXPLANATIONS[self]


_EXPLANATIONS = {
    Cause.NO_DATA: "nothing comes",
    Cause.INPUT_FAILED: "it cannot be opened, or has broken off",
    Cause.LOGIN_NEEDED: "the server wants a login, or refuses this one",
    Cause.EMPTY_PACKETS: (
        "only empty RTP packets, null packets or damaged packets come; check the sender's signal"
    ),
    Cause.NOT_A_TRANSPORT_STREAM: "what comes is no MPEG transport stream; check the sender",
}


@dataclass(frozen=True, slots=True)
class Chunk:
    """Bytes of the stream, and the monotonic times at which the first and the last were read."""

    data: bytes
    first_s: float
    last_s: float


@dataclass(frozen=True, slots=True)
class Break:
    """The probe itself lost input here. The viewer did not."""

    input_failed: bool = False
    """The input is being opened again. If that takes long, it is an outage after all."""


@dataclass(frozen=True, slots=True)
class Selection:
    """From here on this service is to be scored, afresh. None: all that the stream has."""

    service_id: int | None
    tables: tuple[tuple[int, bytes], ...] = ()
    """Sections that the source has read already, each with its PID."""


@dataclass(frozen=True, slots=True)
class Filtering:
    """From here on the source passes only these PIDs."""

    pids: frozenset[int]


@dataclass(frozen=True, slots=True)
class Search:
    """The receiver is in use, but there is no service to score until the next `Selection`."""

    has_signal: bool
    """Packets have just come, though none is handed on."""


@dataclass(frozen=True, slots=True)
class Idle:
    """The receiver is in standby, or nothing has tuned it, until a `Search` or a `Selection`."""


@dataclass(frozen=True, slots=True)
class End:
    """Nothing follows."""

    error: Exception | None = None


Mark = Break | Selection | Filtering | Search | Idle | End
Item = Chunk | Mark
