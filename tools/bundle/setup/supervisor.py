"""Does for the daemon what its systemd unit does, on a receiver without systemd.

`start` leaves a supervisor behind, which runs the daemon at low priority, starts it again when it
dies or stops feeding the watchdog, and keeps its output in a log of bounded size. It needs only
the standard library, because receivers' BusyBoxes differ in which programs they have.

The supervisor and the daemon each hold a lock on their PID file. The kernel drops it with the
process, so a file left by a crash or a power cut never names a stranger.
"""

import argparse
import fcntl
import os
import resource
import select
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

# These are as in systemd/wmber-probe.service.
_WRONG_CONFIGURATION = 2
_WATCHDOG_S = 120.0
_STOP_S = 20.0
_NICENESS = 15
_OOM_SCORE = 500

_FIRST_DELAY_S, _LONGEST_DELAY_S = 1.0, 60.0
LOG_BYTES = 256 * 1024
_NOT_RUNNING = 3  # as the Linux Standard Base has it for `status`
_READY = b"ready"


class PidFile:
    def __init__(self, path: Path) -> None:
        self._path = path

    def claim(self) -> int:
        """A descriptor that holds the lock. Write the PID to it."""
        descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o644)
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        os.ftruncate(descriptor, 0)
        return descriptor

    def holder(self) -> int | None:
        with suppress(FileNotFoundError), self._path.open() as file:
            try:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                return int(file.read() or 0) or None
        return None

    def send(self, number: int) -> bool:
        if pid := self.holder():
            with suppress(ProcessLookupError):
                os.kill(pid, number)
        return pid is not None

    def end(self, patience_s: float) -> None:
        for number in (signal.SIGTERM, signal.SIGKILL):
            deadline_s = time.monotonic() + patience_s
            self.send(number)
            while self.holder() and time.monotonic() < deadline_s:
                time.sleep(0.05)


class Log:
    """This file and the one before it. A full or read-only disk loses lines, and stops nothing."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._in_line = False

    def write(self, output: bytes) -> None:
        stamp = time.strftime("%Y-%m-%d %H:%M:%S ").encode()
        stamped = bytearray()
        for line in output.splitlines(keepends=True):
            # Without a broker the reports come here, and must stay JSON.
            stamped += line if self._in_line or line.startswith(b"{") else stamp + line
            self._in_line = not line.endswith(b"\n")
        with suppress(OSError):
            if self._path.stat().st_size + len(stamped) > LOG_BYTES:
                self._path.replace(f"{self._path}.1")
        with suppress(OSError):
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open("ab") as file:
                file.write(stamped[-LOG_BYTES:])

    def note(self, text: str) -> None:
        self._in_line = False
        self.write(f"supervisor: {text}\n".encode())


def read_environment(path: Path) -> dict[str, str]:
    """The NAME=VALUE lines of a file that systemd would take as an `EnvironmentFile`."""
    variables = {}
    with suppress(FileNotFoundError):
        for line in path.read_text(errors="surrogateescape").splitlines():
            name, equals, value = (part.strip() for part in line.partition("="))
            if equals and name.isidentifier():
                is_quoted = len(value) > 1 and value[0] == value[-1] and value[0] in "'\""
                variables[name] = value[1:-1] if is_quoted else value
    return variables


class Supervisor:
    def __init__(self, options: argparse.Namespace, starter: int) -> None:
        """`starter` is a pipe to the `start` command, which waits to hear how the daemon began."""
        self._options = options
        self._starter: int | None = starter
        self._last_output = b""
        self._log = Log(options.log)
        self._stopping = False
        self._signals, wake = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
        signal.set_wakeup_fd(wake)
        signal.signal(signal.SIGTERM, self._stop)
        signal.signal(signal.SIGCHLD, lambda *_: None)
        self._daemon = PidFile(options.run / "daemon.pid")
        signal.signal(signal.SIGHUP, lambda number, _: self._daemon.send(number))
        self._notices = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        (options.run / "notify").unlink(missing_ok=True)
        self._notices.bind(str(options.run / "notify"))

    def run(self) -> None:
        delay_s = _FIRST_DELAY_S
        while not self._stopping:
            began_s = time.monotonic()
            try:
                status = self._run_daemon()
                outcome = f"the daemon ended with status {status}"
            except OSError as error:
                status, outcome = 1, f"cannot start the daemon: {error}"
            if time.monotonic() - began_s > _LONGEST_DELAY_S:
                delay_s = _FIRST_DELAY_S
            is_final = self._stopping or status in (0, _WRONG_CONFIGURATION)
            outcome += "" if is_final else f"; starting it again in {delay_s:.0f} s"
            self._log.note(outcome)
            self._tell_starter(self._last_output + outcome.encode())
            if is_final:
                return
            again_s = time.monotonic() + delay_s
            while not self._stopping and time.monotonic() < again_s:
                self._wait([], again_s)
            delay_s = min(2 * delay_s, _LONGEST_DELAY_S)

    def _run_daemon(self) -> int:
        options = self._options
        options.state.mkdir(mode=0o700, parents=True, exist_ok=True)
        environment = {
            "PATH": os.environ.get("PATH", os.defpath),
            "MALLOC_ARENA_MAX": "2",
            "STATE_DIRECTORY": str(options.state),
            "NOTIFY_SOCKET": self._notices.getsockname(),
            "WATCHDOG_USEC": str(round(options.watchdog_s * 1e6)),
        }
        lock = self._daemon.claim()
        try:
            daemon = subprocess.Popen(
                [options.program, "run", "--config", options.config],
                env=environment | read_environment(options.environment),
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                pass_fds=[lock],
                process_group=0,
                preexec_fn=lambda: _become_daemon(lock),
            )
        finally:
            os.close(lock)
        with daemon:
            assert daemon.stdout
            output = daemon.stdout.fileno()
            os.set_blocking(output, False)
            self._watch(daemon, output)
            with suppress(ProcessLookupError):
                os.killpg(daemon.pid, signal.SIGKILL)  # the daemon if it hangs, and any children
            daemon.wait()
            self._copy_output(output)
        return daemon.returncode

    def _watch(self, daemon: subprocess.Popen[bytes], output: int) -> None:
        """Until the daemon has ended, or has to be killed."""
        sources = [self._notices.fileno(), output]
        deadline_s = time.monotonic() + self._options.watchdog_s
        was_asked_to_stop = False
        while daemon.poll() is None:
            if self._stopping and not was_asked_to_stop:
                daemon.terminate()
                was_asked_to_stop, deadline_s = True, time.monotonic() + _STOP_S
            readable = self._wait(sources, deadline_s)
            if output in readable and not self._copy_output(output):
                sources.remove(output)
            if self._notices.fileno() in readable:
                if b"READY=1" in self._notices.recv(4096).split(b"\n"):
                    self._tell_starter(_READY)
                if not was_asked_to_stop:
                    deadline_s = time.monotonic() + self._options.watchdog_s
            if time.monotonic() >= deadline_s:
                self._log.note("the daemon does not respond; killing it")
                return

    def _wait(self, sources: list[int], until_s: float) -> list[int]:
        """Those that can be read. A signal ends the wait too."""
        timeout_s = max(until_s - time.monotonic(), 0)
        readable, _, _ = select.select([*sources, self._signals], [], [], timeout_s)
        if self._signals in readable:
            os.read(self._signals, 64)
        return readable

    def _copy_output(self, output: int) -> bool:
        """False at its end."""
        with suppress(BlockingIOError):
            if not (text := os.read(output, 65536)):
                return False
            self._log.write(text)
            self._last_output = (self._last_output + text)[-2000:]
        return True

    def _tell_starter(self, news: bytes) -> None:
        if self._starter is not None:
            with suppress(BrokenPipeError):
                os.write(self._starter, news)
            os.close(self._starter)
            self._starter = None

    def _stop(self, *_: object) -> None:
        self._stopping = True


def _become_daemon(lock: int) -> None:
    """Between fork and exec. When memory runs out, the daemon goes before the viewer's player."""
    os.write(lock, b"%d\n" % os.getpid())
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text(str(_OOM_SCORE))


def _detach() -> None:
    os.setsid()
    os.chdir("/")
    os.nice(max(_NICENESS - os.nice(0), 0))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    nothing = os.open(os.devnull if Path(os.devnull).exists() else "/", os.O_RDONLY)
    for standard in range(3):
        os.dup2(nothing, standard)


class Commands:
    """Each gives the exit status."""

    def __init__(self, options: argparse.Namespace) -> None:
        self._options = options
        self._supervisor = PidFile(options.run / "supervisor.pid")
        self._daemon = PidFile(options.run / "daemon.pid")

    def start(self) -> int:
        turn = PidFile(self._options.run / "start.lock").claim()
        if self._supervisor.holder():
            return self.status()
        self._daemon.end(_STOP_S)  # one whose supervisor was killed
        lock = self._supervisor.claim()
        news, starter = os.pipe()
        if os.fork() == 0:
            os.write(lock, b"%d\n" % os.getpid())
            for descriptor in (turn, news):
                os.close(descriptor)
            _detach()
            Supervisor(self._options, starter).run()
            return 0
        for descriptor in (turn, lock, starter):
            os.close(descriptor)
        if self._options.no_wait:
            return 0
        if (outcome := os.read(news, 4096)) != _READY:
            print(
                f"wmber-probe did not start:\n{outcome.decode(errors='replace')}", file=sys.stderr
            )
            return 1
        print("wmber-probe has started")
        return 0

    def stop(self) -> int:
        self._supervisor.end(_STOP_S + 5)
        self._daemon.end(_STOP_S)
        if pid := self._daemon.holder():
            print(f"wmber-probe cannot be stopped: process {pid} is stuck", file=sys.stderr)
            return 1
        print("wmber-probe is stopped")
        return 0

    def restart(self) -> int:
        return self.stop() or self.start()

    def status(self) -> int:
        if pid := self._daemon.holder():
            print(f"wmber-probe is running as process {pid}")
            return 0
        if self._supervisor.holder():
            print(f"wmber-probe has failed and will be started again; see {self._options.log}")
            return 1
        print("wmber-probe is not running")
        return _NOT_RUNNING

    def reload(self) -> int:
        return 0 if self._daemon.send(signal.SIGHUP) else self.status()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("command", choices=("start", "stop", "restart", "status", "reload"))
    for option in ("--program", "--config", "--environment", "--state", "--run", "--log"):
        parser.add_argument(option, type=Path, required=True)
    parser.add_argument("--watchdog-s", type=float, default=_WATCHDOG_S)
    parser.add_argument("--no-wait", action="store_true", help="for the daemon to be ready")
    options = parser.parse_args()
    command: Callable[[], int] = getattr(Commands(options), options.command)
    os.closerange(3, 1024)  # or the caller, such as a login, would wait on its pipes for ever
    try:
        options.run.mkdir(parents=True, exist_ok=True)
        os.umask(0o077)
        return command()
    except OSError as error:
        print(f"cannot {options.command} wmber-probe: {error}", file=sys.stderr)
        return 1


if __name__ == "__main__":
    sys.exit(main())
