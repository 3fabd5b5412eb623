"""The worker process: `python -m probe.daemon.measuring.worker DAEMON_PID`. `process.py` starts it.

It paces itself, from before its first costly import on. The daemon sends *grants*: readings of the
worker's own CPU clock up to which it may run. A timer on that clock interrupts the work, and waits
while the latest grant is used up.
"""

import ctypes
import os
import pickle
import select
import signal
import struct
import sys
import time

ORDERS_FILE, GRANTS_FILE = 3, 4
GRANT = struct.Struct("d")
_PACING_STEP_S = 0.005
_PR_SET_PDEATHSIG = 1


class _Pacer:
    def __init__(self) -> None:
        self._granted_s = 0.0
        signal.signal(signal.SIGPROF, self._await_grant)
        self._await_grant()

    def _await_grant(self, *_: object) -> None:
        while select.select([GRANTS_FILE], [], [], 0 if self._may_run() else None)[0]:
            if not (grants := os.read(GRANTS_FILE, 512 * GRANT.size)):
                os._exit(0)
            (self._granted_s,) = GRANT.unpack(grants[-GRANT.size :])
        signal.setitimer(signal.ITIMER_PROF, _PACING_STEP_S)

    def _may_run(self) -> bool:
        return time.process_time() < self._granted_s


def _die_with(daemon_pid: int) -> None:
    """The kernel sees to it, even if this process is stopped or stuck by then."""
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL, 0, 0, 0)
    if os.getppid() != daemon_pid:
        os._exit(0)


def _serve() -> None:
    import logging

    from probe.daemon.measuring.orders import Greeting
    from probe.runtime.lean_imports import import_leanly
    from probe.video.pyav import pyav_fault

    logging.basicConfig(format="%(levelname)s: %(message)s")
    orders, replies = os.fdopen(ORDERS_FILE, "rb"), os.fdopen(os.dup(ORDERS_FILE), "wb")

    def say(message: object) -> None:
        pickle.dump(message, replies)
        replies.flush()

    import_leanly("numpy")
    settings = pickle.load(orders)
    if fault := pyav_fault():
        say(Greeting(fault, time.process_time()))
        return
    from probe.daemon.measuring.bench import Bench

    bench = Bench(settings)
    say(Greeting(None, time.process_time()))
    while True:
        say(bench.do(pickle.load(orders)))


def main() -> None:
    _die_with(int(sys.argv[1]))
    _Pacer()
    try:
        _serve()
    except (EOFError, ConnectionError, pickle.UnpicklingError):
        pass  # The daemon has gone.
    except Exception as error:
        print(f"ERROR: the worker ends after {error!r}; please report this", file=sys.stderr)
        os._exit(1)
    os._exit(0)  # At a regular exit, the timer's signal would be fatal.


if __name__ == "__main__":
    main()
