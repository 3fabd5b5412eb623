"""The interface of a way to find damaged macroblocks by decoding: `twins` or `partial`."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import av

from probe.arrays import FloatArray
from probe.video.damage.jobs import Decode, Detail, Start, Withheld
from probe.video.picture import DecodedPicture
from probe.video.syntax.codec import Codec


class Finding(NamedTuple):
    """What became of a requested frame."""

    serial: int
    picture: av.VideoFrame | None
    """What the viewer sees, valid until the method's next call. None if it shows nothing."""
    depth: FloatArray | None
    """How far each macroblock rests on lost data, 0 to 1. None if the method cannot tell.

    Averaging of references and the loop filter thin damage out long before they end it.
    """
    sample: DecodedPicture | None = None
    """If one picture stands for several frames: `picture`, with its own time. They share it."""


class Method(Protocol):
    """Serves one pass. Each requested frame gets one finding, at the latest from `stop`."""

    def start(self, job: Start) -> None: ...

    def decode(self, job: Decode) -> Sequence[Finding | Withheld]: ...

    def stop(self) -> Sequence[Finding]: ...


NewMethod = Callable[[Codec, Detail], Method]
