"""What a broker's reason in PUBACK or DISCONNECT means for the message: MQTT 5 section 2.4."""

from dataclasses import dataclass
from enum import Enum, auto

from probe.telemetry.wire import TOO_LARGE


class Blame(Enum):
    SIZE = auto()
    CONTENT = auto()
    """Like `SIZE`, no retry can help."""
    ACCESS = auto()
    QUOTA = auto()
    """Like `ACCESS`, it is about the topic, and can pass."""
    SHARED_ID = auto()
    BROKER = auto()
    """Like `SHARED_ID`, it has nothing to do with the message."""
    UNKNOWN = auto()


_BLAME = {
    TOO_LARGE: Blame.SIZE,
    "Payload format invalid": Blame.CONTENT,
    "Not authorized": Blame.ACCESS,
    "Topic name invalid": Blame.ACCESS,
    "Quota exceeded": Blame.QUOTA,
    "Message rate too high": Blame.QUOTA,
    "Receive maximum exceeded": Blame.QUOTA,
    "Session taken over": Blame.SHARED_ID,
    "Unspecified error": Blame.UNKNOWN,
    "Implementation specific error": Blame.UNKNOWN,
    "Malformed packet": Blame.UNKNOWN,
    "Protocol error": Blame.UNKNOWN,
}


@dataclass(frozen=True, slots=True)
class Refusal:
    reason: str | None = None
    """The reason code's name. None if the broker just hung up, as it must under MQTT 3.1.1."""
    remark: str = ""
    """The broker's own words."""

    @property
    def blame(self) -> Blame:
        return _BLAME.get(self.reason, Blame.BROKER) if self.reason else Blame.UNKNOWN

    def __str__(self) -> str:
        reason = self.reason or "it closes the connection"
        return f"{reason} ({self.remark})" if self.remark else reason
