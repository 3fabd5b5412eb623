"""Whether the PIDs that the demux names for the hardware decoder are still being decoded.

The kernel never clears them, and tells only that some process holds the demux. That may be the
player, or else a reader of the programme guide. No I/O, no clock.
"""

from probe.receiver.adapter import Use
from probe.sources.dvb.filters import DecoderPids

_LASTING_HOLD_S = 2.0


class DecoderWatch:
    def __init__(self, demux: str) -> None:
        self.pids: DecoderPids | None = None
        """None while nothing is being decoded."""
        self.has_stopped = False
        """The player has just let go, though it may be back already."""
        self._demux = demux
        self._named: DecoderPids | None = None
        self._releases: int | None = None
        self._is_stale = False
        """The player that set them has gone."""
        self._is_counted = False
        """They were set through a handle that was seen to open, so its closing will be seen too."""
        self._free_s = 0.0
        """When the demux was last without a holder."""

    def observe(self, named: DecoderPids, use: Use, now_s: float) -> None:
        """`use` must be newer than `named`."""
        is_held, releases = self._demux in use.held, use.releases[self._demux]
        was_released = self._releases not in (None, releases)
        self.has_stopped = was_released and self.pids is not None
        self._is_stale |= was_released
        if was_released or not is_held:
            self._free_s = now_s
        if self._named not in (None, named):
            self._is_stale, self._is_counted = False, is_held
        elif now_s - self._free_s >= _LASTING_HOLD_S:
            self._is_stale = False  # The player may have come back to the same service.
        self._named, self._releases = named, releases
        may_be_hidden = self._demux in use.unknown and not self._is_counted
        is_decoding = any(named) and not self._is_stale and (is_held or may_be_hidden)
        self.pids = named if is_decoding else None
