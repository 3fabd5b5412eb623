"""What the daemon and its worker say to each other. The worker greets, then answers each order."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from probe.video.damage.jobs import Job, QpSample, Result, Sight

TWINS, PARTIAL, AUDIT, LOOK = "twins", "partial", "audit", "look"


@dataclass(frozen=True, slots=True)
class Greeting:
    fault: str | None
    """Why it cannot decode, and never will."""
    start_up_s: float


@dataclass(frozen=True, slots=True)
class Order:
    key: int
    """Orders with the same key share their decoders, until a job frees them."""
    codec: str
    method: str
    """For a pass that starts in this order."""
    jobs: "list[Job]"


@dataclass(frozen=True, slots=True)
class Reply:
    results: "list[Result[object]]"
    cpu_s: float
    """For the jobs alone."""
    lacks_faces: bool
    """They would have been of use, but are off or their model has failed."""
    qp_samples: "tuple[QpSample, ...]" = ()
    sight: "Sight | None" = None
    """The answer to a look."""
