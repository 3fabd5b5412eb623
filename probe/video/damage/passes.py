"""One pass of the decoders over the stream, as the planner sees it.

A pass decodes no further than its requested frames need. It starts at an entry point, and catches
up when it is next needed, leaving out the frames that nothing refers to.

                start                   stop                release
    RELEASED ----------> RUNNING ----------------> STOPPED ---------> RELEASED
                            ^-------- start -----------'

A stopped pass keeps its decoders, because making new ones for each GOP costs more than holding
them for a few seconds.

What always holds:

- Between a start and a stop, frames go to the worker in coded order, and no reference is left out.
- This class alone knows which frames await a result. Only a result ends that wait.
"""

from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from enum import Enum, auto
from operator import attrgetter

from probe.video.damage.gop import Gop
from probe.video.damage.jobs import Decode, Detail, Job, PassId, Release, Request, Start, Stop
from probe.video.damage.reach import AssessedFrame
from probe.video.frames.coded import TICKS_PER_S
from probe.video.syntax.codec import HeaderParser

_KEEP_DECODERS_S = 5


class _State(Enum):
    RELEASED = auto()
    STOPPED = auto()
    RUNNING = auto()


class DecodePass:
    """Its generators change the state as they go, so run each to its end."""

    def __init__(self, pass_id: PassId, detail: Detail, gop: Gop, parser: HeaderParser) -> None:
        self.id = pass_id
        self._detail, self._gop, self._parser = detail, gop, parser
        self._state = _State.RELEASED
        self._position = 0
        """While running, the serial of the last frame that was sent or left out."""
        self._unsent_parameters = b""
        self._last_request = self._last_request_time = 0
        self._in_decoders: set[int] = set()
        """Requested frames that come out only on further frames or a stop."""
        self._draining: set[int] = set()
        """Requested frames for which a stop is on its way."""
        self._withheld: int | None = None
        """Only the latest is remembered, and only until the decoders are released."""

    @property
    def running(self) -> bool:
        return self._state is _State.RUNNING

    @property
    def has_decoders(self) -> bool:
        return self._state is not _State.RELEASED

    @property
    def needs_input(self) -> bool:
        return bool(self._in_decoders)

    def awaits(self, serial: int) -> bool:
        return serial in self._in_decoders or serial in self._draining

    def withholds(self, serial: int) -> bool:
        """Whether the viewer will never show that frame, although it may be intact."""
        return serial == self._withheld

    def is_behind(self, serial: int) -> bool:
        """Whether its requests have left out a frame before `serial`.

        How far it was fed after them depends on the worker, and must not change a score.
        """
        return self.running and self._last_request < serial - 1

    def is_unused_at(self, time: int) -> bool:
        return time - self._last_request_time > _KEEP_DECODERS_S * TICKS_PER_S

    def note_request(self, time: int) -> None:
        self._last_request_time = time

    def note_result(self, serial: int) -> None:
        self._in_decoders.discard(serial)
        self._draining.discard(serial)

    def note_withheld(self, serial: int) -> None:
        self._withheld = serial

    def catch_up(
        self, frames: Sequence[AssessedFrame], requests: Mapping[int, Request]
    ) -> Iterator[Job]:
        """Decode to the end of `frames`, which begin with an entry point unless the pass runs."""
        for serial, frame, _, _ in self._ahead(frames):
            if not self.running:
                self._state, self._unsent_parameters = _State.RUNNING, frame.parameters
                yield Start(self.id, frame, self._detail, self._parser.may_leave_unwritten)
            self._position = serial
            request = requests.get(serial)
            if request:
                self._in_decoders.add(serial)
                self._last_request = serial
            if request or frame.header.reference or frame.breaks_references:
                parameters, self._unsent_parameters = self._unsent_parameters, b""
                yield Decode(self.id, serial, frame, parameters, request, self._gop.lost_references)
            else:
                self._unsent_parameters += frame.new_parameters

    def stop(self) -> Iterator[Job]:
        if self.running:
            self._state = _State.STOPPED
            self._draining |= self._in_decoders
            self._in_decoders.clear()
            yield Stop(self.id, self._gop.lost_references)

    def release(self) -> Iterator[Job]:
        yield from self.stop()
        if self.has_decoders:
            self._state, self._withheld = _State.RELEASED, None
            yield Release(self.id)

    def _ahead(self, frames: Sequence[AssessedFrame]) -> Sequence[AssessedFrame]:
        """Those that it has not passed."""
        if not self.running:
            return frames
        return frames[bisect_right(frames, self._position, key=attrgetter("serial")) :]
