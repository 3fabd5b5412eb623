"""The daemon as a process: start the parts, run the loop, and stop in order."""

import logging
import os
import secrets
import signal
from contextlib import ExitStack

from probe.config.records import Config
from probe.daemon.analysis import Analysis
from probe.daemon.clock import SystemClock
from probe.daemon.loop import Loop
from probe.daemon.parts import make_outlet, make_source, make_tuner
from probe.daemon.reporter import Display, Reporter
from probe.receiver.service_manager import ServiceManager
from probe.receiver.tuner import TunerWatch
from probe.runtime.wakeup import Wakeup
from probe.sources.address import FileAddress, UdpAddress
from probe.sources.inbox import Inbox
from probe.sources.intake import Intake
from probe.telemetry.messages import Sender

_log = logging.getLogger(__name__)


class _StopSignals:
    """The first SIGTERM or SIGINT asks for a clean stop. A second one ends the process."""

    _NUMBERS = (signal.SIGTERM, signal.SIGINT)

    def __init__(self, wakeup: Wakeup) -> None:
        self.received = False
        self._wakeup = wakeup
        for number in self._NUMBERS:
            signal.signal(number, self._receive)

    def _receive(self, number: int, _frame: object) -> None:
        self.received = True
        self._wakeup.set()
        signal.signal(number, signal.SIG_DFL)


def serve(config: Config) -> None:
    """Until a signal or the end of a file. Call it on the main thread."""
    wake = Wakeup()
    clock = SystemClock(wake)
    systemd = ServiceManager(os.environ)
    sender = Sender(config.device_id, secrets.token_hex(8), config.privacy)
    source = make_source(config)
    inbox = Inbox(source.counters)
    intake = Intake(source, inbox, wake)
    outlet = make_outlet(config, sender)
    with ExitStack() as running:
        running.callback(outlet.close)
        # These open at once, and `online` then means that the probe is listening.
        intake.start(open_first=isinstance(config.input, UdpAddress | FileAddress))
        running.callback(intake.stop)
        analysis = Analysis(config.analysis)
        stop = _StopSignals(wake)
        outlet.start()
        tuner, console = _start_tuner(config, running), _start_console(config, running)
        reporter = Reporter(sender, config.alarms, outlet, clock, tuner, console)
        loop = Loop(config, analysis, inbox, reporter, clock, systemd.progress)
        systemd.ready()
        _log.info("device %s is reading its %s input", sender.device, config.input.kind)
        end = None
        while not end and not stop.received:
            end = loop.turn()
        systemd.stopping()
        intake.stop()
        while not end:
            end = loop.turn()
        if end.error:
            raise end.error


def _start_tuner(config: Config, running: ExitStack) -> TunerWatch | None:
    if (tuner := make_tuner(config)) is None:
        return None
    watch = TunerWatch(tuner, config.interval)
    watch.start()
    running.callback(watch.close)
    return watch


def _start_console(config: Config, running: ExitStack) -> Display | None:
    if config.console is None:
        return None
    from probe.receiver.console import Console

    console = Console(config.console.serial_port, config.console.baud)
    console.start()
    running.callback(console.close)
    return console
