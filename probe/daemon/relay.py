"""An outlet that outlasts reloads, and passes messages on to the one that is in force.

Closing a publisher waits for the broker, so a change of outlet runs on a thread, and messages are
held here meanwhile. The new outlet gets, in this order: the spool file, if the state directory has
moved; what the old outlet could neither deliver nor save; and what was held.
"""

import json
import logging
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from pathlib import Path

from probe.config.records import Config
from probe.errors import ProbeError
from probe.runtime.fault_log import FaultLog
from probe.telemetry.messages import Payload
from probe.telemetry.outlet import Outlet, OutletState

_log = logging.getLogger(__name__)
_KINDS = ("report", "event")
_RETRY_S = 1.0


class Relay:
    """An `Outlet`. It also knows, from the events that pass, which alarms stand."""

    def __init__(self, outlet: Outlet) -> None:
        self._outlet = outlet
        self._lock = threading.Lock()
        self._held: list[tuple[str, list[Payload]]] | None = None
        """A list while the outlet is being changed."""
        self._last_state = OutletState()
        self._closing = threading.Event()
        self._change: threading.Thread | None = None
        self._failure: Exception | None = None
        self._standing: dict[tuple[object, object], Payload] = {}
        self._last_event: Payload = {}

    @property
    def changing(self) -> bool:
        return self._held is not None

    def start(self) -> None:
        self._outlet.start()

    def send(self, kind: str, payloads: list[Payload]) -> None:
        if self._failure:
            raise self._failure
        if kind == "event":
            self._note(payloads)
        with self._lock:
            if self._held is None:
                self._outlet.send(kind, payloads)
            else:
                self._held.append((kind, payloads))

    def repeat_status(self) -> None:
        with self._lock:
            if not self.changing:
                self._outlet.repeat_status()

    def state(self) -> OutletState:
        with self._lock:
            return self._last_state if self.changing else self._outlet.state()

    def close(self) -> None:
        self._closing.set()
        if self._change:
            self._change.join()
        if self._held is None:
            self._outlet.close()
        elif self._held:
            _log.error("the messages since the reload were neither delivered nor saved")

    def clear_alarms(self, time: float) -> None:
        """End a boot with no alarm standing, as the next one knows nothing of them."""
        if not self._standing:
            return
        last_seq = self._last_event["seq"]
        assert isinstance(last_seq, int)
        cleared = [
            raised | {"seq": seq, "time": round(time, 3), "state": "cleared", "mos": None}
            for seq, raised in enumerate(self._standing.values(), last_seq + 1)
        ]
        self.send("event", cleared)

    def change(self, old: Config, new: Config, make_outlet: Callable[[], Outlet]) -> None:
        """Begin to replace the outlet of `old`. Call it only while not `changing`."""
        self._last_state, self._held = self.state(), []

        def run() -> None:
            try:
                self._hand_over(old, new, make_outlet)
            except Exception as error:  # It ends the daemon, which would otherwise go on mute.
                self._failure = error

        self._change = threading.Thread(target=run, name="relay", daemon=True)
        self._change.start()

    def _note(self, events: list[Payload]) -> None:
        for event in events:
            key, self._last_event = (event["alarm"], event["service_id"]), event
            if event["state"] == "raised":
                self._standing[key] = event
            else:
                self._standing.pop(key, None)

    def _hand_over(self, old: Config, new: Config, make_outlet: Callable[[], Outlet]) -> None:
        self._outlet.close()  # first, as it holds the spool's lock
        if (outlet := self._insist(make_outlet)) is None:
            return
        # No message may go out under another device's name.
        if old.delivery and new.delivery and old.device_id == new.device_id:
            for kind, payload in _left_behind(self._outlet, _spool_file(old), _spool_file(new)):
                with suppress(ValueError):  # A message that is no JSON is of use to nobody.
                    outlet.send(kind, [json.loads(payload)])
        outlet.start()
        with self._lock:
            for kind, payloads in self._held or ():
                outlet.send(kind, payloads)
            self._outlet, self._held = outlet, None

    def _insist(self, make_outlet: Callable[[], Outlet]) -> Outlet | None:
        """The credential files were good a moment ago, but someone may be replacing them."""
        faults = FaultLog(_log)
        while True:
            try:
                return make_outlet()
            except ProbeError as error:
                faults.failed(f"{error}; until then, reports wait in memory only")
            if self._closing.wait(_RETRY_S):
                return None


def _spool_file(config: Config) -> Path:
    from probe.telemetry.spool import spool_path

    assert config.delivery is not None
    return spool_path(config.delivery.state_dir, config.device_id).resolve()


def _left_behind(closed: Outlet, old_file: Path, new_file: Path) -> Iterator[tuple[str, bytes]]:
    """Each message's kind and payload, oldest first. It leaves its spool once it has been taken."""
    from probe.telemetry.publisher import Publisher
    from probe.telemetry.spool import Spool

    def emptied(spool: Spool) -> Iterator[tuple[str, bytes]]:
        while message := spool.oldest(_KINDS):
            yield message.kind, message.payload
            spool.remove(message)

    if old_file != new_file and os.path.isfile(old_file):  # noqa: PTH113, as it never raises
        with closing(Spool(old_file, sys.maxsize)) as moved:
            yield from emptied(moved)
    assert isinstance(closed, Publisher)
    yield from emptied(closed._spool)  # Closed, it holds only what the disk would not take.
