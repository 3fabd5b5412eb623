"""Messages that the broker has not yet acknowledged.

A message starts in memory and reaches the file only through `save`, so a healthy link costs the
flash nothing. What is in the file is always older than what is in memory. No fault of the disk
escapes from here: the spool carries on in memory, and tries the file again at the next `save`.

When the clock is set, the messages that wait get the times that it would have given them.
"""

import logging
import sqlite3
import threading
from collections import deque
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from probe.runtime.fault_log import FaultLog
from probe.telemetry.clock_steps import ClockSetting, ClockWatch, redated
from probe.telemetry.spool_file import Message, NewerSpoolError, SpoolFile, Waiting

_log = logging.getLogger(__name__)
_MEMORY_CAPACITY = 2000
_REMOVALS_PER_WRITE = 100
_CORRUPT = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)


def spool_path(state_dir: Path, device: str) -> Path:
    """Each device id has its own file, so that no report goes out under another's name."""
    return state_dir / f"spool-{device}.sqlite3"


class Spool:
    """A bounded queue, safe to share between threads."""

    def __init__(self, path: Path, capacity: int, clock: ClockWatch | None = None) -> None:
        self.clock = clock or ClockWatch()
        self._setting: ClockSetting | None = None
        self._path = path
        self._capacity = capacity
        self._lock = threading.RLock()
        self._memory: deque[Waiting] = deque()
        self._unsaved_drops = 0
        self._unsaved_removals = 0
        self._file: SpoolFile | None = None
        self._faults = FaultLog(_log)
        self._open()

    def __len__(self) -> int:
        with self._lock:
            return len(self._memory) + (self._file.count if self._file else 0)

    @property
    def unsaved(self) -> int:
        """How many messages would go with the process."""
        return len(self._memory)

    @property
    def dropped(self) -> int:
        """How many messages were ever given up, over the life of the file."""
        with self._lock:
            return self._unsaved_drops + (self._file.dropped if self._file else 0)

    def append(self, message: Message) -> None:
        with self._lock:
            setting = self._follow_clock()
            self._memory.append(Waiting(message, None if self.clock.trusted else setting))
            if len(self._memory) > min(self._capacity, _MEMORY_CAPACITY):
                self._memory.popleft()
                self._unsaved_drops += 1

    def oldest(self, kinds: Collection[str], but: Collection[Message] = ()) -> Message | None:
        """The message to send. Its time is final from now on, so that all its copies agree."""
        with self._lock:
            self._follow_clock()
            try:
                if self._file and self._file.count and (saved := self._file.oldest(kinds, but)):
                    return saved
            except sqlite3.Error as error:
                self._fail(error)
            for waiting in self._memory:
                if waiting.message.kind in kinds and waiting.message not in but:
                    waiting.dated_by = None
                    return waiting.message
            return None

    def remove(self, message: Message, *, dropped: bool = False) -> None:
        """Forget the oldest of its kind, unless a full spool has shed it meanwhile."""
        with self._lock:
            try:
                saved = bool(self._file and self._file.count and self._file.remove(message))
            except sqlite3.Error as error:
                self._fail(error)
                return
            unsaved = (
                None if saved else next((w for w in self._memory if w.message == message), None)
            )
            if unsaved:
                self._memory.remove(unsaved)
            if dropped and (saved or unsaved):
                self._unsaved_drops += 1
            if saved and self._file:
                self._unsaved_removals += 1
                if self._unsaved_removals % _REMOVALS_PER_WRITE == 0 or not self._file.count:
                    self.save()

    def save(self) -> None:
        with self._lock:
            self._follow_clock()
            changed = self._file and self._file.has_unwritten_changes
            if not (self._memory or self._unsaved_drops or changed):
                return
            if self._file is None:
                self._open()
            if self._file is None:
                return
            try:
                self._file.write(list(self._memory), self._unsaved_drops, self._capacity)
            except sqlite3.Error as error:
                self._fail(error)
                return
            self._memory.clear()
            self._unsaved_drops = self._unsaved_removals = 0
            self._faults.recovered(f"the spool {self._path} can be written again")

    def close(self) -> None:
        with self._lock:
            self.save()
            if self._file:
                self._file.close()
                self._file = None

    def _follow_clock(self) -> ClockSetting:
        setting = self.clock.read()
        if setting != self._setting:
            self._setting = setting
            if count := self._redate(setting):
                _log.info("the clock was set; corrected the time of %d waiting messages", count)
        return setting

    def _redate(self, setting: ClockSetting) -> int:
        # A clock that falls back to before the installation has lost the time, not found it.
        forwards_only = self.clock.is_stale
        count = 0
        for waiting in self._memory:
            step_s = setting.step_from(waiting.dated_by) if waiting.dated_by else 0
            if step_s > 0 or (step_s < 0 and not forwards_only):
                message = waiting.message
                waiting.message = Message(message.kind, redated(message.payload, step_s))
                waiting.dated_by = setting
                count += 1
        try:
            if self._file and self._file.count:
                count += self._file.redate(setting, forwards_only=forwards_only)
        except sqlite3.Error as error:
            _log.warning("cannot correct the times in the spool %s: %s", self._path, error)
        return count

    def _open(self) -> None:
        try:
            self._path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._file = SpoolFile(self._path)
            self._setting = None  # The clock may have been set since the file was written.
        except NewerSpoolError as error:
            self._faults.failed(f"{error}; until then, reports wait in memory only")
        except (OSError, sqlite3.Error) as error:
            self._fail(error)

    def _fail(self, error: Exception) -> None:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code in _CORRUPT:
            self._set_aside(error)
            return
        remedy = "free some space or choose another state directory"
        if code == sqlite3.SQLITE_BUSY:
            remedy = "stop the other daemon or give this one its own device id"
        self._faults.failed(
            f"cannot use the spool {self._path}: {error}; reports wait in memory only, so {remedy}"
        )

    def _set_aside(self, error: Exception) -> None:
        if self._file:
            self._unsaved_drops += self._file.dropped + self._file.count
            self._file.close()
            self._file = None
        aside = f"{self._path}.corrupt"
        self._faults.failed(f"the spool is corrupt ({error}); moving it to {aside}")
        for suffix in ("", "-wal"):
            with suppress(OSError):
                Path(f"{self._path}{suffix}").replace(aside + suffix)
