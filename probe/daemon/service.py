"""The daemon as a process: start the parts, run the loop, replace parts, and stop in order."""

import gc
import logging
import os
import secrets
import signal
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

from probe.config.records import Config
from probe.daemon.analysis import Analysis
from probe.daemon.clock import SystemClock
from probe.daemon.loop import Loop
from probe.daemon.measuring.measurer import Measurer
from probe.daemon.measuring.process import WorkerProcess
from probe.daemon.parts import (
    make_clips,
    make_outlet,
    make_pictures,
    make_quiet,
    make_source,
    make_tuner,
)
from probe.daemon.relay import Relay
from probe.daemon.reload import Plan, Reloader
from probe.daemon.reporter import Display, Reporter
from probe.receiver.service_manager import ServiceManager
from probe.receiver.tuner import TunerWatch
from probe.runtime.wakeup import Wakeup
from probe.sources.address import FileAddress, UdpAddress
from probe.sources.inbox import Inbox
from probe.sources.intake import Intake, Source
from probe.sources.records import End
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


def serve(config: Config, reread: Callable[[], Config]) -> None:
    """Until a signal or the end of a file. Call it on the main thread. SIGHUP calls `reread`."""
    wake = Wakeup()
    systemd = ServiceManager(os.environ)
    with ExitStack() as running:
        reloader = Reloader(config, reread, systemd, wake)
        running.callback(reloader.close)
        daemon = _Daemon(config, systemd, wake)
        running.callback(daemon.close)
        daemon.listen()
        analysis = Analysis(config.analysis)
        stop = _StopSignals(wake)
        daemon.start(analysis)
        running.callback(daemon.release_reports)
        systemd.ready()
        end = None
        while not end and not stop.received:
            reloader.turn(daemon.apply if daemon.is_settled else None)
            end = daemon.turn()
        systemd.stopping()
        daemon.finish(end)


class _Daemon:
    """The running parts. A reload replaces the source, tuner, analysis and loop only together."""

    def __init__(self, config: Config, systemd: ServiceManager, wake: Wakeup) -> None:
        self._config, self._systemd, self._wake = config, systemd, wake
        self._clock = SystemClock(wake)
        self._sender = _new_sender(config)
        self._make_intake(make_source(config))
        self._outlet = Relay(make_outlet(config, self._sender))
        self._tuner_open, self._console_open = ExitStack(), ExitStack()
        self._loop_open = ExitStack()

    def listen(self) -> None:
        # These open at once, and `online` then means that the probe is listening.
        self._intake.start(open_first=isinstance(self._config.input, UdpAddress | FileAddress))

    def start(self, analysis: Analysis) -> None:
        self._outlet.start()
        self._tuner = _start_tuner(self._config, self._tuner_open)
        self._console = _start_console(self._config, self._console_open)
        self._make_reporter()
        self._make_loop(analysis)

    def turn(self) -> End | None:
        return self._loop.turn()

    @property
    def is_settled(self) -> bool:
        """Whether `apply` may be called. Too young a loop would report that it had no signal."""
        return not self._outlet.changing and self._clock.monotonic() >= self._settled_s

    def apply(self, plan: Plan) -> None:
        old, new = self._config, plan.config
        self._config = new
        if plan.measuring:
            self._intake.stop()
            self._make_intake(plan.measuring[0])
            self._intake.start()
            self._drain()
            self._tuner_open.close()
            self._tuner = _start_tuner(new, self._tuner_open)
        self._reporter.flush()
        if new.console != old.console:
            self._console_open.close()
            self._console = _start_console(new, self._console_open)
        if plan.new_boot:
            self._outlet.clear_alarms(self._clock.wall())
            self._sender = _new_sender(new)
            self._make_reporter()
        self._sender = replace(self._sender, labels=new.labels)
        if plan.new_outlet:
            self._outlet.change(old, new, partial(make_outlet, new, self._sender))
        self._reporter.adopt(
            self._sender,
            new.alarms,
            self._tuner,
            self._console,
            make_quiet(new),
            make_pictures(new),
        )
        if plan.measuring:
            self._make_loop(plan.measuring[1])
            gc.collect()  # The old analysis lies in a cycle, with its GOPs.

    def finish(self, end: End | None) -> None:
        """Report what is left, unless the loop has reached its `end`. Raise the input's error."""
        self._intake.stop()
        if error := (end or self._drain()).error:
            raise error

    def release_reports(self) -> None:
        """Only a fatal error leaves any that wait to be measured."""
        self._reporter.release(at_once=True)
        self._reporter.flush()

    def close(self) -> None:
        with ExitStack() as parts:
            parts.callback(self._outlet.close)
            parts.callback(self._intake.stop)
            parts.enter_context(self._tuner_open)
            parts.enter_context(self._console_open)
            parts.enter_context(self._loop_open)

    def _drain(self) -> End:
        """The loop's input must have been stopped."""
        self._loop.hurry()
        while not (end := self._loop.turn()):
            pass
        return end

    def _make_intake(self, source: Source) -> None:
        self._inbox = Inbox(source.counters)
        self._intake = Intake(source, self._inbox, self._wake)

    def _make_reporter(self) -> None:
        config, devices = self._config, (self._tuner, self._console)
        self._reporter = Reporter(
            self._sender,
            config.alarms,
            self._outlet,
            self._clock,
            *devices,
            make_quiet(config),
            make_pictures(config),
        )

    def _make_loop(self, analysis: Analysis) -> None:
        config, clock = self._config, self._clock
        self._loop_open.close()
        measurer = Measurer(config, clock, partial(WorkerProcess, wake=self._wake.set))
        self._loop_open.callback(measurer.close)
        clips = make_clips(config)
        if clips:
            self._loop_open.callback(clips.close)
        self._loop = Loop(
            config,
            analysis,
            measurer,
            self._inbox,
            self._reporter,
            clock,
            self._systemd.progress,
            clips,
        )
        self._settled_s = clock.monotonic() + min(config.signal_timeout_s, config.interval)
        _log.info("device %s is reading its %s input", config.device_id, config.input.kind)


def _new_sender(config: Config) -> Sender:
    return Sender(config.device_id, secrets.token_hex(8), config.privacy, config.labels)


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
