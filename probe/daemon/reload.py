"""SIGHUP: read the configuration again, try it, and say which parts of the daemon it changes.

All that can fail or take long is done here, on a thread, while the old configuration goes on
running. Only a `Plan` that has passed reaches the daemon, which then has nothing left to undo.
"""

import errno
import hashlib
import logging
import os
import signal
import tempfile
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, is_dataclass, replace
from pathlib import Path

from probe.config.records import Config, Delivery
from probe.daemon.analysis import Analysis
from probe.daemon.parts import make_source
from probe.errors import ProbeError, UsageError, describe_os_error
from probe.quality.alarms import AlarmRules
from probe.receiver.service_manager import ServiceManager
from probe.runtime.text import printable
from probe.runtime.wakeup import Wakeup
from probe.saliency.model import find_model
from probe.sources.address import FileAddress, UdpAddress
from probe.sources.intake import Source
from probe.telemetry.broker import make_client

_log = logging.getLogger(__name__)
_MOST_HASHED_BYTES = 16 << 20
"""More than any text file may have. Only a model, or a wrong path, can be larger."""


@dataclass(frozen=True, slots=True)
class Footprint:
    """What each part of the daemon is made from. A part is replaced only if that differs."""

    identity: object
    """Who reports to whom. A change begins a new boot, and replaces all that follows."""
    outlet: object
    measuring: object
    """Every key that is not named for another part, so that a new key cannot be overlooked."""

    @classmethod
    def of(cls, config: Config) -> "Footprint":
        delivery = config.delivery
        broker = delivery and (delivery.broker.url, delivery.broker.prefix)
        identity = (config.device_id, config.privacy, broker)
        announced = (config.interval, config.report_interval_s, config.input.kind, config.labels)
        measuring = replace(config, delivery=None, alarms=AlarmRules(), console=None, labels={})
        measuring = replace(measuring, quiet=False, quiet_interval_s=0)
        model = find_model(config.analysis.face_model) if config.analysis.faces else None
        return cls(
            identity,
            (identity, announced, delivery, [*_digests(delivery)]),
            (identity, measuring, [*_digests(measuring), *_digests(model)]),
        )


@dataclass(frozen=True, slots=True)
class Plan:
    """A configuration that has been tried, and what it replaces."""

    config: Config
    new_boot: bool
    new_outlet: bool
    measuring: tuple[Source, Analysis] | None
    """None where the input and its analysis go on as they are."""


class Reloader:
    """Make it on the main thread, which may have blocked SIGHUP so as to survive the start."""

    def __init__(
        self, config: Config, reread: Callable[[], Config], systemd: ServiceManager, wake: Wakeup
    ) -> None:
        self._config, self._footprint = config, Footprint.of(config)
        self._reread, self._systemd, self._wake = reread, systemd, wake
        self._asked = False
        self._trial: threading.Thread | None = None
        self._passed: tuple[Plan, Footprint] | None = None
        signal.signal(signal.SIGHUP, self._receive)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGHUP])

    def turn(self, apply: Callable[[Plan], None] | None) -> None:
        """Call it between turns of the loop; with None while a plan would have to wait."""
        if self._passed and apply:
            (plan, self._footprint), self._passed = self._passed, None
            apply(plan)
            self._config = plan.config
            self._conclude(logging.INFO, "the configuration is reloaded")
        elif self._asked and not self._passed and self._trial is None:
            self._asked = False
            self._systemd.reloading()
            self._trial = threading.Thread(target=self._try, name="reload", daemon=True)
            self._trial.start()

    def close(self) -> None:
        """Python gives a signal with a handler its fatal default again as it exits."""
        signal.signal(signal.SIGHUP, signal.SIG_IGN)

    def _receive(self, _number: int, _frame: object) -> None:
        self._asked = True
        self._wake.set()

    def _try(self) -> None:
        try:
            config = self._reread()
            footprint = Footprint.of(config)
            if config.delivery:
                _try_delivery(config.delivery, self._config.delivery)
            if (config, footprint) == (self._config, self._footprint):
                self._conclude(logging.INFO, "the configuration is unchanged")
            else:
                self._passed = self._plan(config, footprint), footprint
        except Exception as error:  # No file may end a daemon that runs well.
            self._conclude(
                logging.ERROR, f"the old configuration stays in force: {_describe(error)}"
            )
        self._wake.set()

    def _plan(self, config: Config, new: Footprint) -> Plan:
        old, measuring = self._footprint, None
        if new.measuring != old.measuring:
            _try_face_model(config.analysis.face_model, self._config.analysis.face_model)
            analysis = Analysis(config.analysis)
            measuring = _tried_source(config, self._config), analysis
        return Plan(config, new.identity != old.identity, new.outlet != old.outlet, measuring)

    def _conclude(self, level: int, outcome: str) -> None:
        _log.log(level, "%s", printable(outcome))
        self._systemd.reloaded(printable(outcome))
        self._trial = None


def _tried_source(config: Config, running: Config) -> Source:
    """A start waits for an input that is away. A reload does not leave a working one for it."""
    source, new, old = make_source(config), config.input, running.input
    # Opening the running tuner or server once more could take what the viewer needs.
    if new == old and not isinstance(new, UdpAddress | FileAddress):
        return source
    try:
        source.open()
    except ProbeError as error:
        in_use = getattr(error.__cause__, "errno", None) == errno.EADDRINUSE
        same_port = (
            isinstance(new, UdpAddress) and isinstance(old, UdpAddress) and new.port == old.port
        )
        # After this first attempt, a UDP source waits for its port instead of giving up.
        if not (same_port and (in_use or new == old)):
            raise
    finally:
        source.close()
    return source


def _try_delivery(delivery: Delivery, running: Delivery | None) -> None:
    make_client(delivery.broker, "trial")  # reads the password and the certificates
    directory = delivery.state_dir
    if running and running.state_dir == directory:
        return
    try:
        directory.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=directory).close()
    except OSError as error:
        raise UsageError(
            f"cannot write in {directory}: {error.strerror}; choose another state_dir"
        ) from error


def _try_face_model(path: Path | None, running: Path | None) -> None:
    if path not in (None, running) and find_model(path) is None:
        raise UsageError(f"there is no file {path}; correct analysis.face_model")


def _digests(value: object) -> Iterator[object]:
    """Of each file that a record names, so that a new password or table in an old place counts."""
    if isinstance(value, Path):
        yield _digest(value)
    elif is_dataclass(value) and not isinstance(value, FileAddress):
        for field in fields(value):
            yield from _digests(getattr(value, field.name))


def _digest(path: Path) -> object:
    """None for a device, a directory, or a file that cannot be read."""
    if not os.path.isfile(path):  # noqa: PTH113, as it never raises
        return None
    try:
        if (status := path.stat()).st_size > _MOST_HASHED_BYTES:
            return status.st_size, status.st_mtime_ns
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").digest()
    except OSError:
        return None


def _describe(error: Exception) -> str:
    if isinstance(error, OSError):
        return describe_os_error(error)
    return str(error) if isinstance(error, ProbeError) else f"internal error: {error!r}"
