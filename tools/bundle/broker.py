"""A real Mosquitto on a box's loopback, and what a subscriber gets from it."""

import json
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tools.bundle.architectures import require
from tools.bundle.box import Box, wait_for

PORT, TLS_PORT = 1883, 8883
HOST_NAME = "broker.test"


@dataclass(frozen=True, slots=True)
class Broker:
    certificate: str
    """Its path in the box. It is for `HOST_NAME`."""
    _received: Path

    def messages(self) -> list[dict[str, Any]]:
        whole_lines = self._received.read_text().split("\n")[:-1]
        return [json.loads(line) for line in whole_lines]


def start_broker(box: Box) -> Broker:
    """Start it while no daemon runs, or the subscriber may miss the first messages."""
    directory = box.path("/tmp/broker")
    directory.mkdir()
    certificate, key, config = (directory / name for name in ("cert.pem", "key.pem", "conf"))
    request = [require("openssl", "openssl"), "req", "-x509", "-newkey", "rsa:2048", "-nodes"]
    request += ["-subj", f"/CN={HOST_NAME}", "-addext", f"subjectAltName=DNS:{HOST_NAME}"]
    subprocess.run([*request, "-keyout", key, "-out", certificate], check=True, capture_output=True)
    config.write_text(
        f"user root\nallow_anonymous true\nlog_type subscribe\nlistener {PORT} 127.0.0.1\n"
        f"listener {TLS_PORT} 127.0.0.1\ncertfile {certificate}\nkeyfile {key}\n"
    )
    server = f"{require('mosquitto', 'mosquitto')} -c conf 2>log"
    client = f"{require('mosquitto_sub', 'mosquitto-clients')} -h 127.0.0.1 -q 1 -t 'wmber/#'"
    script = f"{server} & until {client} >received; do sleep 0.2; done &"
    # They end with the box's namespace of processes.
    quiet = subprocess.DEVNULL
    command = box.beside("env", f"--chdir={directory}", "sh", "-c", f": >log; {script}")
    subprocess.run(command, check=True, stdin=quiet, stdout=quiet, stderr=quiet)
    wait_for("Mosquitto", lambda: "wmber/#" in (directory / "log").read_text(), limit_s=60)
    return Broker("/tmp/broker/cert.pem", directory / "received")
