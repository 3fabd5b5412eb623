"""What may be decoded, and when to look for damage that no header shows.

Both outlive a sequence, so that a stream which keeps restarting gets no more audits than another.
"""

from dataclasses import dataclass
from enum import StrEnum

from probe.video.frames.coded import TICKS_PER_S, CodedFrame

_SUSPICION_S = 60


class Mode(StrEnum):
    ALWAYS = "always"
    ON_LOSS = "on-loss"
    NEVER = "never"


@dataclass(slots=True)
class Policy:
    """Its owner may change `mode` between frames. This stage only reads."""

    mode: Mode
    vectors: bool = False
    """Pictures carry their motion vectors."""
    clean_pictures: bool = False
    """The caller looks at undamaged pictures too."""
    defers: bool = False
    """The worker gives tickets for results, so no frame need be held back for an audit."""


class HiddenDamageWatch:
    """Damage is *hidden* if the transport layer does not show it, as with an unflagged bit error.

    An audit looks for it now and then. Once there has been some, the stream is under suspicion:
    every frame is decoded, until a minute of video has passed without any.
    """

    def __init__(self, audit_interval_s: float) -> None:
        """An interval of zero turns the audit off."""
        self._audit_interval_s = audit_interval_s
        self._until_audit_s = 0.0
        self._suspicion_s = 0.0

    @property
    def suspects_damage(self) -> bool:
        return self._suspicion_s > 0

    @property
    def audit_is_due(self) -> bool:
        return self._until_audit_s <= 0 < self._audit_interval_s

    def note_frame(self, frame: CodedFrame) -> None:
        seconds = frame.period / TICKS_PER_S
        self._until_audit_s -= seconds
        self._suspicion_s -= seconds
        if frame.hidden_loss:
            self.note_hidden_damage()

    def note_hidden_damage(self) -> None:
        self._suspicion_s = _SUSPICION_S

    def note_audit(self) -> None:
        self._until_audit_s = self._audit_interval_s
