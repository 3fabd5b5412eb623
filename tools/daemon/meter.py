"""Watches the CPU time and the memory of a daemon and its worker from outside."""

import threading
import time
from bisect import bisect_right
from contextlib import suppress
from os import sysconf
from pathlib import Path
from typing import NamedTuple

_STEP_S = 0.1
_WINDOW_S = 10.0


class Sample(NamedTuple):
    time_s: float
    cpu_s: float
    pss_bytes: int
    """Each shared page is divided among the processes that have it."""
    processes: int


def family(pid: int) -> list[int]:
    """It and its children."""
    found = [pid]
    for path in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            found += [int(path.name)] * (_status(int(path.name))[1] == str(pid))
    return found


def pss_bytes(pid: int) -> int:
    """0 for one that has ended."""
    with suppress(OSError, IndexError):
        rollup = Path(f"/proc/{pid}/smaps_rollup").read_text()
        return 1024 * int(rollup.partition("\nPss:")[2].split()[0])
    return 0


class Meter:
    """Samples from its making until `stop`."""

    def __init__(self, pid: int) -> None:
        self.samples: list[Sample] = []
        self._pid, self._stop = pid, threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._stop.set()
        self._thread.join()

    @property
    def cpu_s(self) -> float:
        return self.samples[-1].cpu_s - self.samples[0].cpu_s

    @property
    def busiest_share(self) -> float:
        """Of a core, over any ten seconds."""
        samples, times = self.samples, [each.time_s for each in self.samples]
        ends = (samples[bisect_right(times, each.time_s + _WINDOW_S) - 1] for each in samples)
        return max(b.cpu_s - a.cpu_s for a, b in zip(samples, ends, strict=True)) / _WINDOW_S

    @property
    def peak_bytes(self) -> int:
        return max(each.pss_bytes for each in self.samples)

    @property
    def resting_bytes(self) -> int:
        """The most while there was no worker."""
        return max((each.pss_bytes for each in self.samples if each.processes == 1), default=0)

    def _run(self) -> None:
        while not self._stop.wait(_STEP_S if self.samples else 0):
            # A worker that ends in mid-sample would count twice, or not at all.
            with suppress(OSError):
                reaped_s, pids = self._reaped_cpu_s(), family(self._pid)
                now_s = time.monotonic()
                cpu_s = reaped_s + sum(time.clock_gettime(~pid << 3 | 2) for pid in pids)
                if reaped_s == self._reaped_cpu_s():
                    self.samples.append(Sample(now_s, cpu_s, sum(map(pss_bytes, pids)), len(pids)))

    def _reaped_cpu_s(self) -> float:
        return sum(map(int, _status(self._pid)[13:15])) / sysconf("SC_CLK_TCK")


def _status(pid: int) -> list[str]:
    """The fields of proc_pid_stat(5), from the third on."""
    return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2].split()
