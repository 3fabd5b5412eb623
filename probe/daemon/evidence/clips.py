"""Keeps the last seconds of the input in memory, and has them saved when an alarm is raised.

A thread does the writing, so the loop never waits for the disk.
"""

import logging
import threading
import time
from collections import deque
from collections.abc import Sequence

from probe.config.records import ClipOptions
from probe.daemon.evidence.clip_files import save_clip
from probe.daemon.evidence.ration import Ration
from probe.quality.alarms import AlarmChange
from probe.runtime.fault_log import FaultLog
from probe.runtime.text import printable
from probe.sources.records import Chunk

_log = logging.getLogger(__name__)
_LONGEST_PAUSE_S = 2.0
"""An outage counts as no longer, so that a clip has the stream on both sides of it."""
_LAST_WRITING_S = 3.0
_WRITING = threading.Lock()
"""A slow disk can keep a writer busy beyond a reload, which brings another."""


class Clips:
    def __init__(self, options: ClipOptions) -> None:
        self._options = options
        self._most_bytes = min(options.memory_mb, options.quota_mb) * 1e6
        self._ration = Ration(options.every_s)
        self._chunks: deque[tuple[bytes, float]] = deque()
        """Each with the time that it took to come."""
        self._bytes, self._seconds = 0, 0.0
        self._heard_s: float | None = None
        self._writer: threading.Thread | None = None
        self._disk_faults, self._memory_faults = FaultLog(_log), FaultLog(_log)

    def keep(self, chunk: Chunk) -> None:
        since_s, self._heard_s = self._heard_s or chunk.first_s, chunk.last_s
        seconds = min(chunk.last_s - since_s, _LONGEST_PAUSE_S)
        self._chunks.append((chunk.data, seconds))
        self._bytes, self._seconds = self._bytes + len(chunk.data), self._seconds + seconds
        while self._seconds - self._chunks[0][1] >= self._options.length_s:
            self._drop_oldest()
        while self._bytes > self._most_bytes:
            self._drop_oldest()
            self._memory_faults.failed(
                f"{self._options.length_s:g} s of this input take over {self._most_bytes / 1e6:g} "
                "MB, so a clip may miss its fault; raise evidence.memory_mb and evidence.quota_mb"
            )

    def forget(self) -> None:
        """What follows is another service."""
        self._chunks.clear()
        self._bytes, self._seconds, self._heard_s = 0, 0.0, None

    def note(self, changes: Sequence[AlarmChange], now_s: float, unix_s: float) -> None:
        """One clip serves all the alarms of an interval, and is named after the first."""
        raised = [change for change in changes if change.raised]
        if not (raised and self._chunks):
            return
        if self._writer and self._writer.is_alive():
            _log.warning("no clip is saved for this alarm, as the last one is still being written")
        elif due := [change for change in raised if self._ration.take(change.alarm, now_s)]:
            moment = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime(unix_s))
            parts = (moment, due[0].alarm, due[0].service_id)
            title = "-".join(str(part) for part in parts if part is not None)
            self._start_writer(title, [data for data, _ in self._chunks])

    def close(self) -> None:
        """Only a whole clip gets its name, so one that takes too long is just lost."""
        if self._writer and self._writer.is_alive():
            self._writer.join(_LAST_WRITING_S)

    def _drop_oldest(self) -> None:
        data, seconds = self._chunks.popleft()
        self._bytes, self._seconds = self._bytes - len(data), self._seconds - seconds

    def _start_writer(self, title: str, chunks: list[bytes]) -> None:
        self._writer = threading.Thread(
            target=self._write, args=(title, chunks), name="clip", daemon=True
        )
        try:
            self._writer.start()
        except RuntimeError as error:
            self._disk_faults.failed(f"cannot save a clip: {error}")

    def _write(self, title: str, chunks: list[bytes]) -> None:
        directory = self._options.directory
        try:
            with _WRITING:
                path = save_clip(directory, title, chunks, self._options.quota_mb * 1e6)
        except OSError as error:
            self._disk_faults.failed(
                f"cannot save a clip in {directory}: {error.strerror}; "
                "free some space or choose another evidence.directory"
            )
        else:
            self._disk_faults.recovered(f"{directory} can be written again")
            _log.info("the stream before the alarm is in %s", printable(str(path)))
