"""systemd's notification protocol, sd_notify(3). Without systemd, nothing happens."""

import logging
import os
import socket
import time
from collections.abc import Mapping

from probe.runtime.fault_log import FaultLog

_log = logging.getLogger(__name__)
_PINGS_PER_TIMEOUT = 4
_LONGEST_STATUS = 900
"""Characters, of up to four bytes. systemd drops a message of over 4096 bytes."""


class ServiceManager:
    def __init__(self, environment: Mapping[str, str]) -> None:
        address = environment.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        timeout_us = environment.get("WATCHDOG_USEC", "")
        ours = environment.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        watched = ours and timeout_us.isdecimal()
        self._ping_period_s = int(timeout_us) / 1e6 / _PINGS_PER_TIMEOUT if watched else None
        self._next_ping_s = float("-inf")
        self._faults = FaultLog(_log)

    def ready(self) -> None:
        self._notify("READY=1")

    def reloading(self) -> None:
        self._notify(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def reloaded(self, outcome: str) -> None:
        """`systemctl status` shows `outcome`, which must be one line."""
        self._notify(f"READY=1\nSTATUS={outcome[:_LONGEST_STATUS]}")

    def stopping(self) -> None:
        self._notify("STOPPING=1")

    def progress(self, now_s: float) -> None:
        """Feed the watchdog. Call it only when work was really done."""
        if self._ping_period_s is not None and now_s >= self._next_ping_s:
            self._next_ping_s = now_s + self._ping_period_s
            self._notify("WATCHDOG=1")

    def _notify(self, line: str) -> None:
        if not self._address:
            return
        try:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.sendto(line.encode(), socket.MSG_DONTWAIT, self._address)
        except OSError as error:
            self._faults.failed(f"cannot notify systemd: {error.strerror}; check NOTIFY_SOCKET")
