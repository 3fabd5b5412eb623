"""What a receiver's own software says that it is doing."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Viewing:
    """Either a broadcast service is being shown, or none is."""

    service_id: int | None = None
    reference: str = ""
    """The receiver's own name for the service, under which it streams it."""

    @property
    def is_idle(self) -> bool:
        return self.service_id is None
