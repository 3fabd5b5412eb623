"""What the video stage hands on for each frame."""

from typing import Generic, NamedTuple, TypeVar

from probe.video.damage.reach import Reach
from probe.video.frames.coded import CodedFrame

Measurement = TypeVar("Measurement")


class FrameDamage(NamedTuple, Generic[Measurement]):
    """All that the video stage found out about a frame that should have been shown."""

    frame: CodedFrame
    reach: Reach
    measurement: Measurement | None
    """None unless it was decoded."""
    estimated: bool
    """It was not decoded, and `reach` stands in for the measurement."""
    frozen: bool
    """It arrived, but the decoder shows no picture of it."""
    depth: float = 0.0
    """The mean depth of the measured damage, by which this stage can rank measurements."""
    other_field: Measurement | None = None
    """Where fields are coded as pictures, the measurement of the one that ranks lower."""
