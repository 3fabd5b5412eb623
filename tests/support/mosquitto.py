"""A real Mosquitto on a free loopback port."""

import getpass
import os
import shutil
import socket
import subprocess
import time

import pytest


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, timeout_s=60):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition did not come true"
        time.sleep(0.02)
    return value


class Mosquitto:
    """`with Mosquitto(tmp_path, "max_queued_messages 0") as broker:`, or `start` and `stop`.

    The extra lines follow the listener, so they can give it TLS. Clients may be anonymous unless a
    line says otherwise. The test is skipped where Mosquitto is not installed.
    """

    def __init__(self, directory, *lines):
        search = os.environ.get("PATH", "") + os.pathsep + "/usr/sbin"
        self._program = shutil.which("mosquitto", path=search)
        if self._program is None:
            pytest.skip("needs the mosquitto package")
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.lines = list(lines)
        self._config = directory / f"mosquitto-{self.port}.conf"
        self._log = directory / f"mosquitto-{self.port}.log"
        self._process = None

    @property
    def pid(self):
        return self._process.pid

    def log(self):
        """What the broker has logged since its last start."""
        return self._log.read_text(errors="replace")

    def start(self):
        # Started as root, Mosquitto would become a user who cannot read the test's files.
        lines = [f"user {getpass.getuser()}", f"listener {self.port} 127.0.0.1", *self.lines]
        if not any(line.startswith("allow_anonymous") for line in lines):
            lines.append("allow_anonymous true")
        self._config.write_text("\n".join(lines) + "\n")
        with self._log.open("w") as log:
            command = [self._program, "-c", self._config]
            self._process = subprocess.Popen(command, stdout=log, stderr=log)
        wait_for(self._listening)
        return self

    def stop(self, kill=False):
        if self._process is not None:
            self._process.kill() if kill else self._process.terminate()
            self._process.wait()
            self._process = None

    def restart(self):
        self.stop()
        self.start()

    def _listening(self):
        assert self._process.poll() is None, self.log()
        with socket.socket() as client:
            return client.connect_ex(("127.0.0.1", self.port)) == 0

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()
