"""A status page on a serial port, for a technician. It takes no commands."""

import logging
import threading
from collections.abc import Mapping, Sequence
from pathlib import Path

from probe.errors import ProbeError
from probe.receiver.serial_line import serial_line
from probe.runtime.backoff import Backoff
from probe.runtime.fault_log import FaultLog
from probe.runtime.text import printable

_log = logging.getLogger(__name__)
_READ_TIMEOUT_S = 2.0
_PAUSE_S = 0.5
_SERVICE_FIELDS = ("name", "state", "mos", "wmber", "damaged_frames", "frames")
_DEVICE_FIELDS = ("seq", "continuity_errors", "transport_errors", "effort", "spool_messages")
_LINK = {None: "none", True: "connected", False: "not connected"}


def status_page(reports: Sequence[Mapping[str, object]], connected: bool | None) -> str:
    """Built from the reports as published, so that it shows nothing that privacy leaves out."""
    if not reports:
        return "wmber-probe: no report yet\r\n"
    first = reports[0]
    lines = [f"wmber-probe {first['device']}, broker: {_LINK[connected]}"]
    lines.append(_pairs(first, _DEVICE_FIELDS))
    if tuner := [name for name in first if name.startswith("tuner_")]:
        lines.append(_pairs(first, tuner))
    for report in reports:
        alarms = [name for name, value in report.items() if name.startswith("alarm_") and value]
        flags = ["idle"] if report.get("idle") else alarms
        lines.append(" ".join([_pairs(report, ("service_id", *_SERVICE_FIELDS)), *flags]))
    return "".join(printable(line) + "\r\n" for line in lines)


def _pairs(report: Mapping[str, object], names: Sequence[str]) -> str:
    known = {name: value for name in names if (value := report.get(name)) is not None}
    return " ".join(
        f"{name}={value:.4g}" if isinstance(value, float) else f"{name}={value}"
        for name, value in known.items()
    )


class Console:
    """Prints the latest page whenever Enter is pressed."""

    def __init__(self, path: Path, baud: int) -> None:
        self._path = path
        self._baud = baud
        self._page = status_page([], None)
        self._stop = threading.Event()

    def start(self) -> None:
        threading.Thread(target=self._run, name="console", daemon=True).start()

    def show(self, reports: Sequence[Mapping[str, object]], connected: bool | None) -> None:
        self._page = status_page(reports, connected)

    def close(self) -> None:
        self._stop.set()

    def _run(self) -> None:
        backoff, faults = Backoff(0.5, 10), FaultLog(_log)
        while not self._stop.is_set():
            try:
                with serial_line(self._path, self._baud, _READ_TIMEOUT_S) as line:
                    backoff.reset()
                    faults.recovered(f"the console {self._path} is back")
                    while not self._stop.is_set():
                        typed = line.read(1) + line.read(line.in_waiting)
                        if b"\r" in typed or b"\n" in typed:
                            line.write(self._page.encode("ascii", "replace"))
                            # A terminal that echoes must not make the page repeat at full speed.
                            self._stop.wait(_PAUSE_S)
                            line.reset_input_buffer()
            except ProbeError as error:
                faults.failed(str(error))
                self._stop.wait(backoff.next_delay_s())
