"""Under qemu-user, upgrade from a bundle that ran on the receiver's Python, and roll back to it.

The old daemon spools reports while its broker is away. The new one must deliver them all, and so
must the old one deliver what the new one has spooled.
"""

import argparse
import json
import shutil
import sqlite3
import tempfile
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from tools.bundle.architectures import PYTHON
from tools.bundle.box import expect, wait_for
from tools.bundle.broker import PORT, Broker, start_broker
from tools.bundle.build import WORK
from tools.bundle.receiver import CONFIG, INIT_SCRIPT, PREFIX, SILENT_INPUT, Receiver, open_receiver

_Message = dict[str, Any]
_STATE_DIR = "/root/.local/state/wmber-probe"
_NO_BROKER_PORT = PORT + 1


def install_system_python(receiver: Receiver) -> None:
    for package in receiver.debian.values():
        if package.name.startswith(("lib", "zlib", PYTHON)) and not package.name.endswith("-dev"):
            shutil.copytree(package.root, receiver.box.root, symlinks=True, dirs_exist_ok=True)
    receiver.box.run(f"ln -s {PYTHON} /usr/bin/python3")


def spool_by_hand(receiver: Receiver) -> list[_Message]:
    """The old release has no init script."""
    box = receiver.box
    _configure(receiver, _NO_BROKER_PORT)
    pid = int(box.run(f"{PREFIX}/bin/wmber-probe run --config {CONFIG} >/tmp/log 2>&1 & echo $!"))
    _wait_for_reports(receiver)
    refusal = box.attempt("/tmp/new/install.sh").stderr
    expect(f"runs as process {pid}" in refusal, f"it installed beside the old daemon: {refusal}")
    box.run(f"kill {pid}")
    wait_for("the old daemon's end", lambda: not box.attempt(f"cat /proc/{pid}/cmdline").stdout)
    return _spooled(receiver)


def spool_with_service(receiver: Receiver) -> list[_Message]:
    _configure(receiver, _NO_BROKER_PORT)
    receiver.box.run(f"{INIT_SCRIPT} restart")
    return _wait_for_reports(receiver)


def expect_delivery(broker: Broker, spooled: list[_Message], title: str) -> None:
    wait_for("every spooled message", lambda: all(m in broker.messages() for m in spooled))
    reports = [message for message in spooled if "alarm" not in message]
    expect([m for m in broker.messages() if m in reports] == reports, "the reports' order changed")
    print(f"{title}: all {len(spooled)} spooled messages arrived unchanged", flush=True)


def try_upgrade(receiver: Receiver) -> None:
    box = receiver.box
    install_system_python(receiver)
    box.run("/tmp/old/install.sh")
    broker = start_broker(box)

    spooled = spool_by_hand(receiver)
    _configure(receiver, PORT)
    box.run("/tmp/new/install.sh")
    expect_delivery(broker, spooled, "upgrade")

    spooled = spool_with_service(receiver)
    pid = receiver.daemon_pid()
    box.write(CONFIG, box.path(CONFIG).read_text() + '[labels]\nregion = "north"\n')
    refusal = box.attempt(f"{PREFIX}/install.sh rollback").stderr
    expect("labels" in refusal, f"it went back to a release that refuses a key: {refusal}")
    expect(receiver.daemon_pid() == pid, "the refused roll-back stopped the daemon")
    _configure(receiver, PORT)
    box.run(f"{PREFIX}/install.sh rollback")
    command = box.run(f"cat /proc/{receiver.daemon_pid()}/cmdline")
    expect("/usr/bin/python3" in command, f"the old release does not run: {command}")
    expect_delivery(broker, spooled, "roll-back")

    spooled = spool_with_service(receiver)
    _configure(receiver, PORT)
    box.run(f"{PREFIX}/install.sh rollback")
    expect_delivery(broker, spooled, "forward again")


def _configure(receiver: Receiver, port: int) -> None:
    broker = f"mqtt://127.0.0.1:{port}"
    receiver.configure(input=SILENT_INPUT, interval=0.5, device_id="box", broker=broker)


def _wait_for_reports(receiver: Receiver) -> list[_Message]:
    return wait_for("reports", lambda: found if len(found := _spooled(receiver)) >= 20 else None)


def _spooled(receiver: Receiver) -> list[_Message]:
    """From a copy, as the daemon locks the file. Empty if the copy is torn."""
    with tempfile.TemporaryDirectory() as copy, suppress(sqlite3.DatabaseError, OSError):
        shutil.copytree(receiver.box.path(_STATE_DIR), copy, dirs_exist_ok=True)
        with closing(sqlite3.connect(Path(copy, "spool-box.sqlite3"))) as spool:
            rows = spool.execute("SELECT payload FROM message ORDER BY id")
            return [json.loads(payload) for (payload,) in rows]
    return []


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("old", type=Path)
    parser.add_argument("new", type=Path)
    parser.add_argument("--work", type=Path, default=WORK, metavar="DIR", help="keeps downloads")
    arguments = parser.parse_args()
    with open_receiver(arguments.new, arguments.work) as receiver:
        receiver.unpack(arguments.old, "/tmp/old")
        receiver.unpack(arguments.new, "/tmp/new")
        try_upgrade(receiver)
    print("passed")


if __name__ == "__main__":
    main()
