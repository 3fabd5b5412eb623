"""Scores of frames and of periods."""

from dataclasses import dataclass, field, replace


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
    intact_mos: float | None = field(default=None, compare=False)
    """What the MOS table gives a period without damage."""

    def counts(self) -> "Scores":
        return Scores(self.frames, self.damaged_frames, self.lost_frames)

    def without_counts(self) -> "Scores":
        return replace(self, frames=0, damaged_frames=0, lost_frames=0)


@dataclass(frozen=True, slots=True)
class VideoFigures:
    """What the headers say of a period's video. Each is None where they do not."""

    width: int | None = None
    height: int | None = None
    fps: float | None = None
    kbps: float | None = None
    qp: float | None = None
    mos_coding: float | None = None


@dataclass(frozen=True, slots=True)
class DeadTime:
    """For how long a period's source was black or still. Both are None if that is unknown."""

    black_s: float | None = None
    still_s: float | None = None
    """Black that does not change is still too."""
    faulty_black_share: float = 0.0
    faulty_still_share: float = 0.0
    """Of the period, in runs too long for a fade or a caption card. Here black is not still."""
    black_run_s: float = 0.0
    still_run_s: float = 0.0
    """The longest run, which may have begun in an earlier period. Here black is not still."""
    is_provisional: bool = False
    """A suspicion is being checked, and does not count yet."""
    jpeg: bytes | None = field(default=None, compare=False, repr=False)
    """The latest picture that was found dead, where evidence is wanted."""

    def without_counts(self) -> "DeadTime":
        return self if self.black_s is None else replace(self, black_s=0.0, still_s=0.0)
