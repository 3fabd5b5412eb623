"""The daemon's hold on its worker process. Only a thread waits for it, as it may be stuck."""

import os
import pickle
import queue
import signal
import socket
import sys
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from fcntl import F_DUPFD_CLOEXEC, fcntl
from pathlib import Path
from typing import Protocol

import probe
from probe.daemon.measuring import worker
from probe.daemon.measuring.orders import Greeting, Order, Reply
from probe.daemon.memory import resident_bytes
from probe.settings import Settings

_LOWEST_PRIORITY = 19
_FIRST_TO_BE_KILLED = "1000"
_DYING_S = 1.0


class WorkerError(Exception):
    """The worker is of no more use. Its text completes the words 'the worker'."""


class Link(Protocol):
    """To one worker, from its start to its end."""

    def send(self, order: Order) -> None: ...

    def receive(self) -> Greeting | Reply | None:
        """None unless a message is waiting. Raises `WorkerError`."""

    def grant(self, until_cpu_s: float) -> None:
        """Let it run until `cpu_s` gives this."""

    def cpu_s(self) -> float: ...

    def memory_bytes(self) -> int: ...

    def end(self) -> None: ...

    def await_end(self) -> None:
        """After `end`, and for no more than a moment."""


class WorkerProcess:
    """A `Link`. Make it on the main thread: the kernel ends the worker with the thread that did.

    `wake` is called, on another thread, when there is something to receive. Raises `WorkerError`.
    """

    def __init__(self, settings: Settings, wake: Callable[[], None]) -> None:
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # If ignored, no child can be waited for.
        try:
            (ours, orders), (self._grants, grants) = socket.socketpair(), socket.socketpair()
            with orders, grants:
                self.pid = _spawn(orders.fileno(), grants.fileno())
        except OSError as error:
            raise WorkerError(f"cannot be started ({error.strerror})") from error
        self._grants.setblocking(False)
        _put_last(self.pid)
        self._cpu_s = 0.0
        self._orders: queue.SimpleQueue[Settings | Order | None] = queue.SimpleQueue()
        self._orders.put(settings)
        self._messages: deque[Greeting | Reply] = deque()
        self._has_hung_up = False
        self._thread = threading.Thread(
            target=self._attend, args=(ours, wake), name="worker", daemon=True
        )
        try:
            self._thread.start()
        except RuntimeError as error:
            ours.close()
            self.end()
            os.waitpid(self.pid, 0)
            raise WorkerError(f"cannot be started ({error})") from error

    def send(self, order: Order) -> None:
        self._orders.put(order)

    def receive(self) -> Greeting | Reply | None:
        has_hung_up = self._has_hung_up
        if self._messages:
            return self._messages.popleft()
        if ended := os.waitid(os.P_PID, self.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT):
            how = "with status" if ended.si_code == os.CLD_EXITED else "by signal"
            raise WorkerError(f"has ended {how} {ended.si_status}")
        if has_hung_up:
            raise WorkerError("has ended")
        return None

    def grant(self, until_cpu_s: float) -> None:
        with suppress(BlockingIOError, ConnectionError):
            self._grants.send(worker.GRANT.pack(until_cpu_s))

    def cpu_s(self) -> float:
        # The id that clock_getcpuclockid(3) gives for a process.
        with suppress(OSError):
            self._cpu_s = time.clock_gettime(~self.pid << 3 | 2)
        return self._cpu_s

    def memory_bytes(self) -> int:
        return resident_bytes(self.pid)

    def end(self) -> None:
        """Even dying can take long at idle priority, so the thread waits for that."""
        os.kill(self.pid, signal.SIGKILL)
        self._grants.close()
        self._orders.put(None)

    def await_end(self) -> None:
        self._thread.join(_DYING_S)

    def _attend(self, connection: socket.socket, wake: Callable[[], None]) -> None:
        try:
            with connection:
                self._exchange(connection, wake)
        except Exception:  # A message that was cut short can raise nearly anything.
            self._has_hung_up = True
            wake()
            while self._orders.get() is not None:
                pass  # Until `end`, the process id must stay taken.
        os.waitpid(self.pid, 0)

    def _exchange(self, connection: socket.socket, wake: Callable[[], None]) -> None:
        with connection.makefile("rwb") as file:
            while (order := self._orders.get()) is not None:
                pickle.dump(order, file)
                del order
                file.flush()
                self._messages.append(pickle.load(file))
                wake()


def _spawn(orders: int, grants: int) -> int:
    home = str(Path(probe.__file__).parents[1])
    paths = os.pathsep.join(filter(None, (home, os.environ.get("PYTHONPATH"))))
    # Copies above the worker's own numbers, so that placing one cannot replace the other.
    copies = [fcntl(file, F_DUPFD_CLOEXEC, worker.GRANTS_FILE + 1) for file in (orders, grants)]
    places = (*zip(copies, (worker.ORDERS_FILE, worker.GRANTS_FILE), strict=True), (2, 1))
    try:
        return os.posix_spawn(
            sys.executable,
            [sys.executable, "-P", "-m", worker.__name__, str(os.getpid())],
            {**os.environ, "PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"},
            file_actions=[(os.POSIX_SPAWN_DUP2, *each) for each in places],
            # A terminal sends these to the whole group, but they are meant for the daemon.
            setsigmask=(signal.SIGINT, signal.SIGHUP),
        )
    finally:
        for file in copies:
            os.close(file)


def _put_last(pid: int) -> None:
    """In the queues for the CPU and for memory. A sandbox may forbid any of this."""
    with suppress(OSError):
        os.sched_setscheduler(pid, os.SCHED_IDLE, os.sched_param(0))
    with suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, pid, _LOWEST_PRIORITY)
    with suppress(OSError):
        Path(f"/proc/{pid}/oom_score_adj").write_text(_FIRST_TO_BE_KILLED)
