"""Takes the planner's jobs, and gives each requested frame its finding.

A frame's vectors leave the decoder with its picture, in display order, but its error map needs
those of its references. So frames wait in coded order, and the first in line is *settled* as soon
as one of these holds:

- It has left the decoder, with or without a picture.
- The backlog has spared it from decoding. It takes its errors from its two sources.
- It has no loss of its own, and its sources have no errors. Then it needs no decoding at all.

The decoder is fed only while a frame waits, so it rests once the damage has gone. The backlog
keeps what it has missed, in case there is another loss before the next entry point.
"""

from collections import deque

import av
import numpy as np

from probe.video.damage.jobs import Decode, Detail, Start
from probe.video.damage.method import Finding
from probe.video.damage.partial import error_map, guessed_vectors
from probe.video.damage.partial.backlog import Backlog, Portion
from probe.video.damage.partial.error_map import Errors
from probe.video.damage.partial.lone_decoder import Decoded, LoneDecoder
from probe.video.damage.partial.references import LinkedFrame, References, Sources
from probe.video.damage.partial.sampler import next_sample
from probe.video.picture import DecodedPicture
from probe.video.syntax.codec import Codec

_MAX_WAITING_FRAMES = 200
_MAX_DECODED_FRAMES = 17
"""Past either of these, the decoder will never give out the first in line."""
_LONGEST_REST_FRAMES = 250
"""It bounds the backlog where entry points are far apart."""
_INTACT, _LOST = Errors(0.0, 0.0), Errors(1.0, 1.0)


class Partial:
    def __init__(self, codec: Codec, detail: Detail) -> None:
        """Whatever `detail` says, it needs the vectors and skips the loop filter."""
        self._codec = codec
        self._decoder = LoneDecoder(codec)
        self._backlog = Backlog(codec)
        self._waiting: deque[LinkedFrame] = deque()
        self._portions: dict[LinkedFrame, Portion] = {}
        self._decoded: dict[LinkedFrame, Decoded] = {}
        """These two hold what is known so far of the waiting frames."""

        # Since the start:
        self._references = References()
        self._sample: DecodedPicture | None = None
        self._decoder_may_drop_frames = False
        self._has_hidden_damage = False

    def start(self, job: Start) -> None:
        self._references, self._sample = References(), None
        self._decoder_may_drop_frames = self._has_hidden_damage = False
        self._decoder.start(job.entry)

    def decode(self, job: Decode) -> list[Finding]:
        if job.gop_lost_references or job.frame.breaks_references or job.frame.unusable:
            self._decoder_may_drop_frames = True
        frame = self._references.link(job)
        self._waiting.append(frame)
        self._backlog.add(frame)
        return self._advance(final=False)

    def stop(self) -> list[Finding]:
        findings = self._advance(final=True)
        self._backlog.clear()
        self._note(self._decoder.stop())
        return findings + self._settle()

    # Decoding

    def _advance(self, *, final: bool) -> list[Finding]:
        findings = self._settle()
        while self._waiting or len(self._backlog) > _LONGEST_REST_FRAMES:
            if (taken := self._backlog.take(final=final)) is None:
                break
            frame, portion = taken
            if frame in self._waiting:
                self._portions[frame] = portion
            cover = self._sample.frame if self._sample else None
            self._note(self._decoder.decode(frame, portion, cover, self._pictures_in_use(findings)))
            findings += self._settle()
        return findings

    def _pictures_in_use(self, findings: list[Finding]) -> list[av.VideoFrame]:
        waiting = [each.picture for each in self._decoded.values() if each.picture]
        return waiting + [each.picture for each in findings if each.picture]

    def _note(self, outputs: list[Decoded]) -> None:
        for decoded in outputs:
            frame = decoded.frame
            if frame not in self._portions:  # it was settled as intact
                self._keep_for_later(decoded)
            elif frame.is_anchor or self._sample is None:
                self._decoded[frame] = decoded
            else:
                self._decoded[frame] = decoded._replace(picture=None)

    def _keep_for_later(self, decoded: Decoded) -> None:
        """What later frames need of its picture."""
        frame, picture = decoded.frame, decoded.picture
        if picture is None:
            return
        self._sample = next_sample(self._sample, frame, picture)
        if frame.is_anchor and not self._codec.exports_vectors:
            frame.trace.small_luma = guessed_vectors.small_luma(picture)

    # Settling

    def _settle(self) -> list[Finding]:
        findings = []
        while self._waiting:
            frame = self._waiting[0]
            if decoded := self._decoded.pop(frame, None):
                self._keep_for_later(decoded)
                errors: Errors | None = self._errors_of(decoded)
            elif self._is_surely_intact(frame):
                errors = _INTACT
            elif self._will_get_no_picture(frame):
                errors = self._errors_without_picture(frame)
            else:
                break
            self._portions.pop(self._waiting.popleft(), None)
            frame.trace.errors, frame.trace.shown = (errors or _LOST).passed_on, errors is not None
            if frame.job.request:
                findings.append(self._finding(frame.job.serial, errors))
        return findings

    def _is_surely_intact(self, frame: LinkedFrame) -> bool:
        """Nothing is known of a frame that is not requested, and a finding needs a sample."""
        if frame.job.request is None or self._sample is None:
            return False
        return not (
            frame.may_have_holes or self._decoder_may_drop_frames or _sources_have_errors(frame)
        )

    def _will_get_no_picture(self, frame: LinkedFrame) -> bool:
        if len(self._waiting) > _MAX_WAITING_FRAMES or len(self._decoded) > _MAX_DECODED_FRAMES:
            return True
        return frame in self._portions and not self._decoder.holds(frame)

    def _errors_without_picture(self, frame: LinkedFrame) -> Errors | None:
        """None if a viewer gets none either."""
        sources, sample = frame.sources, self._sample
        was_spared = self._portions.get(frame) is not Portion.ALL
        if not (was_spared and sample and all(each.shown for each in sources or ())):
            return None
        if sources and _sources_have_errors(frame):
            return error_map.between(frame.trace.time, sources, sample.grid)
        return _INTACT

    def _errors_of(self, decoded: Decoded) -> Errors:
        frame = decoded.frame
        coded, request = frame.job.frame, frame.job.request
        if coded.unusable or coded.header.orphaned:
            return _LOST
        seed = error_map.seed(coded, self._codec, decoded.holes.astype(np.float32))
        self._has_hidden_damage |= not coded.hit and bool(seed.any())
        # After a gradual refresh the planner knows that nothing is left. The map may not.
        is_refreshed = request is not None and not (request.reached or self._has_hidden_damage)
        if frame.sources and _sources_have_errors(frame) and not is_refreshed:
            own, passed_on = self._inherited(decoded, frame.sources)
            return Errors(np.maximum(seed, own), np.maximum(seed, passed_on))
        return Errors(seed, seed)

    def _inherited(self, decoded: Decoded, sources: Sources) -> Errors:
        frame, vectors = decoded.frame, decoded.vectors
        _, rows, columns = decoded.holes.shape
        grid = rows, columns
        if vectors is None and sources.future is not sources.past:
            return error_map.between(frame.trace.time, sources, grid)
        if vectors is None:
            vectors = guessed_vectors.guess(sources.past.small_luma, frame.trace.small_luma, grid)
        errors = error_map.along_vectors(vectors, frame, sources, self._codec, grid)
        if frame.is_anchor or not (decoded.is_interlaced and self._codec.pairs_field_macroblocks):
            return errors
        # In a B frame, the two fields of a place often take after different sources.
        paired = error_map.across_row_pairs(error_map.on_grid(errors.own, grid))
        return Errors(paired, paired)

    def _finding(self, serial: int, errors: Errors | None) -> Finding:
        if errors is None or (sample := self._sample) is None:
            return Finding(serial, None, None)
        depth = error_map.depth(error_map.on_grid(errors.own, sample.grid))
        return Finding(serial, sample.frame, depth, sample)


def _sources_have_errors(frame: LinkedFrame) -> bool:
    return any(np.any(each.errors) for each in frame.sources or ())
