"""Notices when the box's clock is set, so that waiting messages can get their true times.

A box without a battery starts with a stale clock. The time since the kernel booted never steps, so
the clock minus that time, which is when the box believes it booted, changes only when the clock is
set. That change is also the error of every time taken before, in the same boot.
"""

import json
import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from probe.telemetry.messages import encode

SMALLEST_STEP_S = 10.0
"""Anything less may be the correction of ordinary drift, or a leap second."""
_READING_S = 0.1
_WRITTEN = 1_767_225_600
"""2026-01-01, for firmware whose files all have one old date."""


@dataclass(frozen=True, slots=True)
class ClockSetting:
    boot: str
    """The kernel's id of this boot, which outlasts a restart of the daemon."""
    booted_at: float
    """Unix time."""

    def step_from(self, earlier: "ClockSetting") -> float:
        """0 if the clock has not been set in between, or if a reboot hides by how much."""
        step_s = self.booted_at - earlier.booted_at
        return step_s if self.boot == earlier.boot and abs(step_s) >= SMALLEST_STEP_S else 0.0


def _booted_at() -> float:
    """The boot clock counts through a suspend, unlike the monotonic one."""
    while True:
        before_s = time.clock_gettime(time.CLOCK_BOOTTIME)
        now = time.time()
        if time.clock_gettime(time.CLOCK_BOOTTIME) - before_s < _READING_S:
            return now - before_s


def _kernel_boot() -> str:
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return secrets.token_hex(16)


def _installed_at() -> float:
    with suppress(OSError):
        return max(_WRITTEN, Path(__file__).stat().st_mtime)
    return _WRITTEN


class ClockWatch:
    """The latest setting is taken for the right one, unless it is known to be wrong."""

    def __init__(
        self, booted_at: Callable[[], float] = _booted_at, boot: str | None = None
    ) -> None:
        self._booted_at = booted_at
        self._installed_at = _installed_at()
        self._setting = ClockSetting(boot or _kernel_boot(), booted_at())
        self._trusted: ClockSetting | None = None

    def read(self) -> ClockSetting:
        """The very same value until the clock is set."""
        setting = ClockSetting(self._setting.boot, self._booted_at())
        if setting.step_from(self._setting):
            self._setting = setting
        return self._setting

    @property
    def is_stale(self) -> bool:
        """Whether it shows a time before this program was installed."""
        return self._booted_at() + time.clock_gettime(time.CLOCK_BOOTTIME) < self._installed_at

    @property
    def trusted(self) -> bool:
        """The times that it gives now are never to be corrected."""
        return self._trusted == self._setting

    def trust(self) -> None:
        """Until the next step. For a box that has been online long enough to have the time."""
        if not self.is_stale:
            self._trusted = self._setting


def redated(payload: bytes, step_s: float) -> bytes:
    """`payload` with its `time` moved by `step_s`; unchanged if it has none."""
    try:
        fields = json.loads(payload)
        return encode(fields | {"time": round(fields["time"] + step_s, 3)})
    except (ValueError, TypeError, KeyError):
        return payload
