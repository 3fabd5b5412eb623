"""The viewer and the daemon. The numbers are from linux/dvb/dmx.h, not from the probe."""

import fcntl
import json
import os
import struct
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .aerial import ADAPTER, video_pid

Report = dict[str, Any]

PARAMETERS = Path("/sys/module/memdvb/parameters")
_REPORTS, _CONFIGURATION = Path("/root/reports"), Path("/etc/wmber-probe/config.toml")
_SET_PES_FILTER = 0x40146F2C
_AUDIO, _VIDEO, _OTHER = 0, 1, 20
_FAULTS = ("damaged_frames", "lost_frames", "no_signal_s", "demux_overflows", "analysis_restarts")


def shell(command: str) -> int:
    return subprocess.run(command, shell=True).returncode


class Viewer:
    """A player with a hardware decoder. It takes four filters: video, sound, PAT and PMT."""

    def __init__(self) -> None:
        self.refusals = 0
        self._filters: list[int] = []
        self._frontend: int | None = None

    def tune(self, frontend: str = "frontend0") -> None:
        self._frontend = os.open(ADAPTER / frontend, os.O_RDWR | os.O_NONBLOCK)

    def watch(self, service: int) -> None:
        self.stop()
        pid = video_pid(service)
        for each, kind in ((0, _OTHER), (pid + 2, _OTHER), (pid, _VIDEO), (pid + 1, _AUDIO)):
            self._filters.append(os.open(ADAPTER / "demux0", os.O_RDWR))
            try:
                fcntl.ioctl(
                    self._filters[-1], _SET_PES_FILTER, struct.pack("HIIII", each, 0, 0, kind, 4)
                )
            except OSError:
                self.refusals += 1

    def stop(self) -> None:
        while self._filters:
            os.close(self._filters.pop())

    def stand_by(self) -> None:
        self.stop()
        if self._frontend is not None:
            os.close(self._frontend)
        self._frontend = None


class Daemon:
    """The shipped unit, or else a plain process of root's, as under sysvinit."""

    def __init__(self, *dvb_keys: str, as_root: bool = False) -> None:
        lines = ['input = "dvb://adapter0/demux0"', "interval = 2", 'decode = "never"']
        _CONFIGURATION.write_text("\n".join([*lines, "[dvb]", *dvb_keys, ""]))
        _REPORTS.write_text("")
        self._seen = 0
        self._process = None
        if as_root:
            with _REPORTS.open("a") as output:
                command = ["wmber-probe", "run", "--config", str(_CONFIGURATION)]
                self._process = subprocess.Popen(command, stdout=output)
        else:
            drop_in = Path("/etc/systemd/system/wmber-probe.service.d/reports.conf")
            drop_in.parent.mkdir(exist_ok=True)
            drop_in.write_text(
                f"[Service]\nStandardOutput=append:{_REPORTS}\nStandardError=journal\n"
            )
            shell("systemctl daemon-reload && systemctl start wmber-probe")
        self.awaits(lambda _: True, 120)

    def take(self) -> list[Report]:
        """The reports since the last call."""
        reports = self._new_reports()
        self._seen += len(reports)
        return reports

    def awaits(self, is_wanted: Callable[[Report], object], limit_s: float = 40) -> bool:
        """Whether such a report comes, from now on."""
        known, end_s = len(self._new_reports()), time.monotonic() + limit_s
        while time.monotonic() < end_s:
            time.sleep(1)
            if any(map(is_wanted, self._new_reports()[known:])):
                return True
        return False

    def scores(self, service: int) -> bool:
        return self.awaits(lambda r: (r["name"], r["state"]) == (f"Service {service}", "ok"))

    def stop(self) -> None:
        if self._process:
            self._process.terminate()
            self._process.wait()
        else:
            shell("systemctl stop wmber-probe")
        with Path("all-reports.jsonl").open("a") as kept:
            kept.write(_REPORTS.read_text())

    def _new_reports(self) -> list[Report]:
        return [json.loads(line) for line in _REPORTS.read_text().split("\n")[self._seen : -1]]


def faults(reports: list[Report]) -> list[str]:
    """All that they say to be wrong."""
    found = {f"state={r['state']}" for r in reports if r["state"] != "ok" and not r.get("idle")}
    for report in reports:
        for name, value in report.items():
            if value and (name in _FAULTS or name.endswith("_errors") or name.startswith("alarm_")):
                found.add(name)
    return sorted(found)


def result(name: str, got: object, wanted: object) -> None:
    print("RESULT", name, "right" if got == wanted else f"wrong: {got}, not {wanted}", flush=True)
