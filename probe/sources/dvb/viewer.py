"""Which service to score: the viewer's if that can be told, or else each in turn.

No I/O; its times count only while packets come.
"""

import math

from probe.sources.dvb.filters import DecoderPids
from probe.sources.dvb.multiplex import Multiplex
from probe.sources.dvb.plan import PidPlan

_ZAP_S = 3.0
"""A player that changes channel may let go of the demux for this long."""

Services = tuple[int, ...]


class ServiceChoice:
    def __init__(self, multiplex: Multiplex, plan: PidPlan, turn_s: float) -> None:
        self._multiplex, self._plan, self._turn_s = multiplex, plan, turn_s
        self._decoder_pids: DecoderPids = (None, None)
        self._watched_pid: int | None = None
        self._watched_s = -math.inf
        """When the decoder was last at work."""
        self._latest = 0
        """The service that was chosen last."""
        self._turn_ends_s = -math.inf
        self.is_searching = True
        """Whether the other services' PMTs are of interest."""

    def note_decoder(self, pids: DecoderPids | None, now_s: float) -> None:
        """None while no player uses it."""
        if pids is None:
            self._watched_pid = None
            return
        (video, sound), (video_before, sound_before) = pids, self._decoder_pids
        before, self._decoder_pids = self._watched_pid, pids
        # For radio a player sets the sound alone, and the last video PID stays.
        if video == video_before and sound != sound_before:
            self._watched_pid = sound
        elif video != video_before or before is None:
            self._watched_pid = video or sound
        self._watched_s = now_s
        if self._watched_pid != before and not self._owners() and self._plan.has_tried_every_pmt:
            self._multiplex.forget_programmes()  # One of them may have changed since it was read.
            self._plan.restart()

    def choose(self, named: int | None, filters: int, now_s: float) -> Services:
        """Empty while that is being found out. `named` is a service that is not to be left."""
        if named is not None:
            self.is_searching = False
            return (named,) if self._multiplex.pmt_pids else ()
        owners = self._owners()
        self.is_searching = not owners
        if owners:
            self._latest = self._latest if self._latest in owners else owners[0]
            self._turn_ends_s = -math.inf
            return (self._latest,)
        is_zapping = self._watched_pid is None and now_s - self._watched_s < _ZAP_S
        if is_zapping or not self._plan.has_tried_every_pmt:
            return ()
        return self._take_turns(filters, now_s)

    def _owners(self) -> list[int]:
        programmes = sorted(self._multiplex.programmes.items())
        return [number for number, each in programmes if self._watched_pid in each.stream_pids]

    def _take_turns(self, filters: int, now_s: float) -> Services:
        listed = tuple(sorted(self._multiplex.pmt_pids))
        if len(listed) <= 1 or self._plan.filters_for(listed) <= filters:
            return listed
        programmes = sorted(self._multiplex.programmes.items())
        television = [n for n, each in programmes if each.video_pid or each.private_pids] or listed
        if now_s >= self._turn_ends_s or self._latest not in television:
            self._latest = next((n for n in television if n > self._latest), television[0])
            self._turn_ends_s = now_s + self._turn_s
        return (self._latest,)
