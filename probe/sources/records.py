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

    input_failed: bool = False
    """The input is being opened again. If that takes long, it is an outage after all."""


@dataclass(frozen=True, slots=True)
class Selection:
    """From here on the viewer watches this service. None: it cannot be told which."""

    service_id: int | None


@dataclass(frozen=True, slots=True)
class End:
    """Nothing follows."""

    error: Exception | None = None


Item = Chunk | Break | Selection | End
