"""The checks of the spool and the broker."""

import sqlite3
import tempfile
from contextlib import closing

from probe.config.records import Config
from probe.daemon.verdicts import FAIL, OK, WARN, Outcome
from probe.runtime.wakeup import Wakeup
from probe.telemetry.connection import Connection
from probe.telemetry.spool import spool_path
from probe.telemetry.spool_file import SpoolFile
from probe.telemetry.topics import topic


def check_spool(config: Config) -> Outcome:
    if config.delivery is None:
        return None
    directory = config.delivery.state_dir
    path = spool_path(directory, config.device_id)
    try:
        # Nothing is left behind: what root made here, the daemon's user could not write.
        existing = next(p for p in (directory, *directory.absolute().parents) if p.exists())
        with tempfile.TemporaryFile(dir=existing, buffering=0) as trial:
            trial.write(bytes(4096))
        if not path.exists():
            return OK, f"{directory} can be written"
        with closing(SpoolFile(path)) as spool:
            return OK, f"{spool.count} messages wait in {path}"
    except OSError as error:
        return FAIL, f"cannot write in {directory}: {error.strerror}; choose another state_dir"
    except sqlite3.Error as error:
        if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
            return OK, f"a running daemon holds {path}"
        return WARN, f"cannot read {path}: {error}; the daemon sets a corrupt spool aside"


def check_broker(config: Config) -> Outcome:
    if config.delivery is None:
        return WARN, "none is set, so reports go to standard output"
    broker = config.delivery.broker
    name = topic(broker.prefix, config.device_id, "check")
    # Its own client id and topic leave a running daemon and its subscribers undisturbed.
    with closing(Connection(broker, f"{broker.prefix}-{config.device_id}-check", Wakeup())) as link:
        refusal = link.publish(name, b"{}")
    if refusal:
        own = topic(broker.prefix, config.device_id, "+")
        return FAIL, f"{broker.url} refuses {name}: {refusal}; let this device write {own}"
    if broker.mqtt_version != "5":
        return WARN, f"connected to {broker.url}, but MQTT 3.1.1 hides refusals; prefer version 5"
    return OK, f"{broker.url} accepts this device's messages"
