"""Who else has a DVB adapter's devices open. That tells standby from a pulled aerial.

The DVB API cannot say. A tuner that nobody holds may still claim a lock, opening it to ask wakes
it, and the demux names the decoder's last PID for ever. So the devices' handles are counted, from
three sources that touch no device:

- inotify tells of each open and close from the probe's start on.
- /proc shows who held a device before that, though all of them only to root.
- The driver's module has a reference for each handle. If all are the probe's, nobody else has one.

Until one of them has settled it, whether a device is held is unknown.
"""

import math
import os
import stat
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from probe.receiver import open_events
from probe.receiver.device import CharacterDevice, Device, OpenDevice
from probe.receiver.open_events import OpenEvents

_NOTICE_LASTS_S = 5.0


@dataclass(frozen=True, slots=True)
class Use:
    """What other processes do with the adapter. Devices go by their names, such as `demux0`."""

    held: frozenset[str]
    unknown: frozenset[str]
    """Not known to be held, but they may have been since before the probe's start."""
    releases: Counter[str]
    """How often each was given up by its last holder."""
    is_tuned_openly: bool
    """Players are known to hold a frontend here, so nothing is tuned unless one is held."""
    has_other_handles: bool | None
    """By the driver's own count, which takes in its other adapters. None if it keeps none."""

    def holds(self, kind: str) -> bool:
        """`kind` is frontend, demux or dvr."""
        return any(name.startswith(kind) for name in self.held)

    @property
    def is_released(self) -> bool:
        """Whether it is certain that nothing has tuned the adapter."""
        return self.is_tuned_openly and not self.holds("frontend")


class Adapter:
    """The probe opens its devices through this, so as not to count itself. Any thread may."""

    def __init__(
        self, path: Path, open_device: OpenDevice = CharacterDevice, root: Path = Path("/")
    ) -> None:
        self.path = path
        self._tap_notice = (False, -math.inf)
        self._open_device = open_device
        self._proc = root / "proc"
        demux = f"dvb{path.name.removeprefix('adapter')}.demux0"
        self._references_file = root / "sys/class/dvb" / demux / "device/driver/module/refcnt"
        self._references_count_handles = False
        self._lock = threading.Lock()
        self._events: OpenEvents | None = None
        self._handles: Counter[str] = Counter()
        """The probe's own included."""
        self._own: Counter[str] = Counter()
        self._unknown: set[str] = set()
        self._found_in_proc: set[str] = set()
        """Each counts as one handle, though it may have more."""
        self._frontends: set[str] = set()
        self._releases: Counter[str] = Counter()
        self._has_seen_tuning = False

    @property
    def tuner_is_awake(self) -> bool | None:
        """As a tap judges it from the packets. None unless one reads this adapter."""
        is_awake, noted_s = self._tap_notice
        return is_awake if time.monotonic() - noted_s < _NOTICE_LASTS_S else None

    def note_tuner_is_awake(self, is_awake: bool) -> None:
        self._tap_notice = is_awake, time.monotonic()

    def names(self, kind: str) -> list[str]:
        return sorted(node.name for node in self.path.glob(f"{kind}[0-9]*"))

    @contextmanager
    def open(self, name: str) -> Iterator[Device]:
        """Raises `OSError`. No lock is held meanwhile, as opening a frontend can take seconds."""
        with self._lock:
            self._catch_up()
            before = self._references()
        device = self._open_device(self.path / name)
        with self._lock:
            self._catch_up()
            self._own[name] += 1
            # Some drivers consist of several modules, and another of them has the references.
            if before is not None and self._references() == before + 1:
                self._references_count_handles = True
        try:
            yield device
        finally:
            with self._lock:
                self._own[name] -= 1
            device.close()

    def use(self) -> Use:
        with self._lock:
            self._catch_up()
            references = self._references() if self._references_count_handles else None
            has_others = None if references is None else references > self._own.total()
            if has_others is False:
                self._releases.update(self._held())
                self._handles, self._unknown, self._found_in_proc = self._own.copy(), set(), set()
            held = self._held()
            unknown = frozenset(self._unknown - held)
            is_tuned_openly = self._has_seen_tuning and not unknown & self._frontends
            return Use(held, unknown, self._releases.copy(), is_tuned_openly, has_others)

    def _held(self) -> frozenset[str]:
        return frozenset(self._handles - self._own)

    def _catch_up(self) -> None:
        events = self._events.read() if self._events else None
        if events is None:
            self._start_watching()
        else:
            self._count(events)
        if self._events and (doubtful := self._found_in_proc - self._held()):
            self._find_holders(doubtful)

    def _start_watching(self) -> None:
        self._handles, self._has_seen_tuning = self._own.copy(), False
        self._found_in_proc = set()
        self._frontends = set(self.names("frontend"))
        self._unknown = {*self._frontends, *self.names("demux"), *self.names("dvr")}
        try:
            self._events = OpenEvents(self.path)
        except OSError:
            self._events = None
        else:
            self._find_holders(set(self._unknown))

    def _count(self, events: list[tuple[str, int]]) -> None:
        for name, mask in events:
            others = self._handles[name] - self._own[name]
            if mask & open_events.IN_OPEN:
                self._handles[name] += 1
            elif mask & (open_events.IN_CREATE | open_events.IN_DELETE):
                self._handles[name] = self._own[name]
                self._unknown.discard(name)
            else:
                self._handles[name] = self._own[name] + max(others - 1, 0)
                # A player opens its devices for writing.
                if mask & open_events.IN_CLOSE_WRITE and others <= 1:
                    self._note_last_close(name, was_counted=others == 1)

    def _note_last_close(self, name: str, *, was_counted: bool) -> None:
        self._has_seen_tuning |= name.startswith("frontend")
        # Only a demux has many writers, of whom one from before the start may remain.
        may_be_hidden = was_counted and name in self._unknown and name.startswith("demux")
        if not may_be_hidden and name not in self._found_in_proc:
            self._unknown.discard(name)
            self._releases[name] += 1

    def _find_holders(self, names: set[str]) -> None:
        """Look in /proc for the holders of those that the count shows as free."""
        found, is_complete = _writers_in(self._proc, self.path)
        self._releases.update((names & self._found_in_proc) - found)
        self._found_in_proc = (self._found_in_proc - names) | (names & found)
        events = self._events.read() if self._events else None
        if events is None:
            self._events = None
            return
        # A handle that came or went during the search has its own event, and must not count twice.
        self._count(events)
        closed = {name for name, mask in events if mask & open_events.IN_CLOSE_WRITE}
        for name in (names & found) - self._held() - closed:
            self._handles[name] = self._own[name] + 1
            self._has_seen_tuning |= name.startswith("frontend")
        if is_complete:
            self._unknown -= names

    def _references(self) -> int | None:
        try:
            return int(self._references_file.read_bytes())
        except (OSError, ValueError):
            return None


@cache
def adapter_at(path: Path) -> Adapter:
    """One for the whole process, so that what it has learnt outlasts a reload."""
    return Adapter(path)


def _writers_in(proc: Path, directory: Path) -> tuple[set[str], bool]:
    """The files of `directory` that are open for writing, and whether all processes showed."""
    found, shows_all = set(), False
    for process in proc.glob("[0-9]*"):
        with suppress(OSError), os.scandir(process / "fd") as handles:
            for handle in handles:
                with suppress(OSError):
                    link = Path(handle)
                    file = link.readlink()
                    shows_all |= process.name == "1"
                    if file.parent == directory and link.lstat().st_mode & stat.S_IWUSR:
                        found.add(file.name)
    return found, shows_all
