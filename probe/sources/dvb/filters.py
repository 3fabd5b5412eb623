"""The probe's share of the demux's filters, which are a pool that the viewer draws on too.

The API does not say how many are free. So whenever the probe has taken more than it had before, it
checks that one is left. After any refusal it gives one back, and makes do until it tries again.
"""

import errno
import logging
import math
from collections.abc import Sequence
from contextlib import ExitStack

from probe.receiver import dvb_api as api
from probe.receiver.adapter import Adapter
from probe.runtime.fault_log import FaultLog
from probe.sources.dvb.options import FEWEST_FILTERS, TapOptions
from probe.sources.dvb.outputs import DemuxOutput, DvrOutput, Output, try_filter
from probe.transport.packets import NULL_PID
from probe.transport.tables import PAT_PID

_log = logging.getLogger(__name__)
_RETRY_S = 3.0
_RETRY_WHILE_SCORING_S = 30.0
"""A try takes the last filter for an instant, so it is rare while there are enough to score."""
_REFUSALS = frozenset({errno.EBUSY, errno.EMFILE, errno.ENOMEM, errno.ENOSPC, errno.EINVAL})
_FASTEST_BYTES_PER_S = 10e6

DecoderPids = tuple[int | None, int | None]
"""The video's and the sound's."""


class Filters:
    """Its methods raise `OSError` if the demux cannot be used. A refused filter is no such case."""

    def __init__(self, adapter: Adapter, demux: str, options: TapOptions) -> None:
        self._adapter, self._demux, self._options = adapter, demux, options
        uses_dvr = options.output == "dvr"
        self._output: Output = (DvrOutput if uses_dvr else DemuxOutput)(adapter, demux)
        self._output_code = api.DMX_OUT_TS_TAP if uses_dvr else api.DMX_OUT_TSDEMUX_TAP
        self._handle = ExitStack()
        self._control = self._handle.enter_context(adapter.open(demux))
        self._pids: set[int] = set()
        self._checked_count = 0
        """With this many, one was still free."""
        self._retry_s = math.inf
        self._faults = FaultLog(_log)
        self.room = options.filters
        """How many it may hold for now."""
        self.restarts = 0
        """How often a refusal has cost what was in the ring."""

    @property
    def pids(self) -> frozenset[int]:
        return frozenset(self._pids)

    @property
    def longest_pause_s(self) -> float:
        """The fastest multiplex fills half of the ring in this time."""
        ring = self._output.ring
        return ring.size / 2 / _FASTEST_BYTES_PER_S if ring else math.inf

    def select(self, pids: Sequence[int], now_s: float) -> None:
        """Pass as many of these as there is room for, from the first on."""
        is_retry = now_s >= self._retry_s
        if is_retry:
            self.room, self._retry_s = self._options.filters, math.inf
        wanted = pids[: self.room]
        self._keep_only(wanted)
        try:
            for pid in wanted:
                if pid not in self._pids:
                    self._output.add(pid)
                    self._pids.add(pid)
            if len(self._pids) > self._checked_count:
                try_filter(self._adapter, self._demux, self._output_code)
                self._checked_count = len(self._pids)
        except OSError as error:
            if error.errno not in _REFUSALS:
                raise
            self._give_way(wanted, now_s)
        else:
            if is_retry:
                self._faults.recovered("the demux has filters to spare again")

    def read(self) -> bytes | None:
        """What has come, or None if the ring has overflowed."""
        if self._output.ring is None and self._control.has_error():
            raise OSError(errno.ENODEV, "the demux has gone")
        return self._output.ring.drain() if self._output.ring else b""

    def decoder_pids(self) -> DecoderPids:
        """As last given to a hardware decoder, however long ago."""
        answer = bytearray(api.PES_PIDS.size)
        try:
            self._control.ioctl(api.DMX_GET_PES_PIDS, answer)
        except OSError:
            return None, None
        pids = [pid if PAT_PID < pid < NULL_PID else None for pid in api.PES_PIDS.unpack(answer)]
        return pids[api.DMX_PES_VIDEO0], pids[api.DMX_PES_AUDIO0]

    def close(self) -> None:
        self._output.close()
        self._handle.close()

    def _keep_only(self, pids: Sequence[int]) -> None:
        for pid in sorted(self._pids.difference(pids)):
            self._output.remove(pid)
            self._pids.remove(pid)

    def _give_way(self, wanted: Sequence[int], now_s: float) -> None:
        self.room = self._checked_count = max(len(self._pids) - 1, 0)
        if self._output.ring is None and self._pids:
            self._pids.clear()
            self.restarts += 1
        self._keep_only(wanted[: self.room])
        if not self._pids:
            self._output.close()
        is_enough = self.room >= FEWEST_FILTERS
        self._retry_s = now_s + (_RETRY_WHILE_SCORING_S if is_enough else _RETRY_S)
        remedy = "on Amlogic, set dvb.output to 'dvr'"
        if self._options.output == "dvr":
            remedy = "check that no player or recorder reads the DVR device"
        self._faults.failed(
            f"the demux has too few filters to spare, so the probe holds {self.room} and will try "
            f"again; if that lasts, {remedy}"
        )
