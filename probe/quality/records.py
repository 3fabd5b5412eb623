"""Scores of frames and of periods."""

from dataclasses import dataclass, replace


@dataclass(frozen=True, slots=True)
class FrameScore:
    """One frame that should have been shown."""

    pts: int
    duration_s: float
    type: str | None
    """I, P or B; None for a lost frame."""
    lost: bool = False
    damaged_share: float = 0.0
    wmber: float = 1.0
    """Boujut 2012, eq. 9. A lost or frozen frame has 0."""
    wmber_normalised: float = 1.0
    """The same with the gradient in the denominator too, so that full damage gives 0."""
    salient_share: float = 0.0
    """The share of saliency that lies on damaged macroblocks, without the gradient."""
    losses: int = 0
    """How many gaps and lost pictures this frame can depend on, its own included."""
    estimated: bool = False
    visible_share: float = 0.0
    """`salient_share`, less where the damage is faint or texture masks it."""


@dataclass(frozen=True, slots=True)
class Scores:
    """A period of one service. The scores are None when it had no frame."""

    frames: int = 0
    damaged_frames: int = 0
    lost_frames: int = 0
    damaged_share: float | None = None
    wmber: float | None = None
    wmber_normalised: float | None = None
    mos: float | None = None
    mos_uncertainty: float | None = None
    method: str | None = None
    """`measured`, or `estimated` if any frame was."""
    impairment: float | None = None
    """What the MOS table looked up: 0 when clean, and more the worse the period was."""
    measured_share: float | None = None
    """Of the frames that arrived and were damaged or estimated, those that were not estimated."""

    def counts(self) -> "Scores":
        return Scores(self.frames, self.damaged_frames, self.lost_frames)

    def without_counts(self) -> "Scores":
        return replace(self, frames=0, damaged_frames=0, lost_frames=0)
