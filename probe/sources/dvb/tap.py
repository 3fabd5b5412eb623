"""The DVB source. It decides when to listen, and whether a silence is standby or a fault.

| What is known | The demux | A silence is |
| --- | --- | --- |
| The receiver is in standby, or its player has let go of the tuner | closed | idle |
| Someone watches, or holds the tuner | open | a lost signal |
| Neither | open while packets come, and for a short look when something changes | idle |

While the demux is closed, the driver can be unloaded. `follower.py` does the listening.
"""

import errno
import logging
import math
import os
import time
from collections.abc import Callable

from probe.receiver.adapter import Adapter, Use
from probe.receiver.device import device_fault
from probe.receiver.viewing import Viewing
from probe.runtime.fault_log import FaultLog
from probe.runtime.wakeup import Wakeup
from probe.sources.dvb.decoder import DecoderWatch
from probe.sources.dvb.filters import Filters
from probe.sources.dvb.follower import Follower
from probe.sources.dvb.options import TapOptions
from probe.sources.inbox import Inbox
from probe.sources.intake import SourceError
from probe.sources.records import Idle, Search

_log = logging.getLogger(__name__)
_QUIET_S = 1.2
"""Two PATs have then been missed."""
_LOOK_EVERY_S = 30.0
_PLAYBACK_GAP_S = 15.0
"""A stream that is written to the DVR device starts too suddenly to be caught with closed filters,
so they stay for this long after one, in case another follows."""
_LAST_PACKETS_S = 1.0
_SEARCH_PAUSE_S = 0.1
_NEXT_DEMUX_S = 3.0


class DvbTap:
    """A `Source`. Without a `service_id`, it follows the viewer."""

    counters: tuple[str, ...] = ("demux_overflows",)

    def __init__(
        self,
        adapter: Adapter,
        demux: str,
        longest_pause_s: float,
        options: TapOptions,
        service_id: int | None = None,
        ask_receiver: Callable[[], Viewing | None] = lambda: None,
    ) -> None:
        self._adapter, self._demux, self._options = adapter, demux, options
        self._longest_pause_s = longest_pause_s
        self._service_id, self._ask_receiver = service_id, ask_receiver
        self._follower: Follower | None = None
        self._use: Use | None = None
        self._viewing: Viewing | None = None
        self._absence = FaultLog(_log)
        self._is_idle = False
        self._next_look_s = self._released_s = self._wanted_s = -math.inf

        # Of the present spell of listening:
        self._has_unseen_user = False
        """Packets have come that no handle explains, so someone has been there all along."""
        self._had_player = self._had_playback = False

    def open(self) -> None:
        """The demux itself is opened when there is reason to."""
        path = self._adapter.path / self._demux
        try:
            path.stat()
            if not os.access(path, os.R_OK):
                raise PermissionError(errno.EACCES, "not readable")
        except OSError as error:
            raise self._fault(error) from error

    def pump(self, inbox: Inbox, stop: Wakeup) -> None:
        while not stop.wait(self.turn(inbox, time.monotonic())):
            pass
        self.turn(inbox, time.monotonic())
        if self._follower:
            self._follower.pause()

    def close(self) -> None:
        follower, self._follower = self._follower, None
        self._has_unseen_user = self._had_player = self._had_playback = False
        if follower:
            follower.filters.close()

    def turn(self, inbox: Inbox, now_s: float) -> float:
        """Returns how long the next may wait. Raises `SourceError`."""
        inbox.beat()
        try:
            self._turn(inbox, now_s)
        except OSError as error:
            self.close()
            if not self._is_idle or error.errno not in (errno.ENOENT, errno.ENODEV, errno.ENXIO):
                self._wake(inbox)
                raise self._fault(error) from error
        if self._is_idle and not (self._adapter.path / self._demux).exists():
            self._absence.failed(f"{self._adapter.path} has gone while idle, and is waited for")
        else:
            self._absence.recovered(f"{self._adapter.path} is back")
        if (follower := self._follower) is None:
            return self._longest_pause_s
        is_searching = follower.is_flowing and not follower.services
        search_s = _SEARCH_PAUSE_S if is_searching else math.inf
        return min(self._longest_pause_s, follower.filters.longest_pause_s, search_s)

    def _turn(self, inbox: Inbox, now_s: float) -> None:
        named_pids = self._follower.filters.decoder_pids() if self._follower else None
        use, viewing = self._adapter.use(), self._ask_receiver()
        self._note_changes(use, viewing, now_s)
        if viewing.is_idle if viewing else use.is_released:
            self._rest(inbox)
            self.close()
            return
        is_tuned = viewing is not None or use.holds("frontend")
        if self._follower is None:
            self._adapter.note_tuner_is_awake(False)
            is_time_to_look = now_s >= self._next_look_s and use.has_other_handles is not False
            if self._is_idle and not is_tuned and not is_time_to_look:
                return
            self._next_look_s, self._wanted_s = now_s + _LOOK_EVERY_S, now_s
            filters = Filters(self._adapter, self._demux, self._options)
            self._follower = Follower(filters, DecoderWatch(self._demux), self._options, inbox)
        self._follower.decoder.observe(
            named_pids or self._follower.filters.decoder_pids(), use, now_s
        )
        self._listen(self._follower, use, inbox, now_s, is_tuned=is_tuned)

    def _listen(
        self, follower: Follower, use: Use, inbox: Inbox, now_s: float, *, is_tuned: bool
    ) -> None:
        self._had_player |= self._demux in use.held
        self._had_playback |= use.holds("dvr")
        if follower.read(now_s):
            self._is_idle = False
            is_explained = is_tuned or self._demux in use.held
            self._has_unseen_user |= not is_explained and now_s - self._released_s > _LAST_PACKETS_S
        if self._had_playback or use.has_other_handles is False:
            self._has_unseen_user = False
        if is_tuned or self._has_unseen_user or self._is_watched(follower, use):
            self._wake(inbox)
        elif follower.quiet_s > _QUIET_S:
            self._rest(inbox)
            awaits_playback = self._had_playback and not self._had_player
            if not use.holds("dvr") and not (
                awaits_playback and follower.quiet_s < _PLAYBACK_GAP_S
            ):
                self.close()
                return
        self._adapter.note_tuner_is_awake(not self._is_idle and follower.has_heard)
        named = self._service_id or (self._viewing.service_id if self._viewing else None)
        follower.steer(named, is_idle=self._is_idle)
        self._seek_demux(follower, now_s)

    def _is_watched(self, follower: Follower, use: Use) -> bool:
        """Whether a player has the demux. Descramblers and EPG readers keep it open in standby."""
        is_decoding = follower.decoder.pids is not None
        if self._demux in use.held:
            return follower.has_heard or is_decoding
        return is_decoding and bool(use.has_other_handles)

    def _note_changes(self, use: Use, viewing: Viewing | None, now_s: float) -> None:
        before, self._use = self._use or use, use
        released = {name.rstrip("0123456789") for name in use.releases - before.releases}
        has_new_handles = use.has_other_handles and not before.has_other_handles
        if has_new_handles or use.held - before.held or use.unknown - before.unknown:
            self._next_look_s = now_s
        if released & {"frontend", "dvr"}:
            self._has_unseen_user, self._released_s = False, now_s
        has_zapped, self._viewing = viewing != self._viewing, viewing
        if has_zapped and self._follower and self._service_id is None:
            self._follower.leave()
            self._wanted_s = now_s

    def _seek_demux(self, follower: Follower, now_s: float) -> None:
        """Enigma2 picks a demux at each zap. The right one lists the viewer's service."""
        wanted = self._viewing.service_id if self._viewing and self._service_id is None else None
        if wanted is None or wanted in follower.multiplex.pmt_pids:
            self._wanted_s = now_s
        elif now_s - self._wanted_s > _NEXT_DEMUX_S:
            names = self._adapter.names("demux")
            if len(names) > 1:
                follower.leave()
                self.close()
                self._demux = next((name for name in names if name > self._demux), names[0])

    def _wake(self, inbox: Inbox) -> None:
        if self._is_idle:
            self._is_idle = False
            inbox.mark(Search(has_signal=False))

    def _rest(self, inbox: Inbox) -> None:
        self._adapter.note_tuner_is_awake(False)
        if not self._is_idle:
            self._is_idle = True
            if self._follower:
                self._follower.pause()
            inbox.mark(Idle())

    def _fault(self, error: OSError) -> SourceError:
        return SourceError(device_fault(self._adapter.path / self._demux, error, "video"))
