"""What a live source hands on."""

from dataclasses import dataclass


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
