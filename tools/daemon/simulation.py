"""The daemon's own loop, on a clock that jumps ahead instead of sleeping."""

from collections.abc import Callable

from probe.config.records import Config
from probe.daemon.analysis import Analysis
from probe.daemon.loop import Loop
from probe.daemon.measuring.bench import Bench
from probe.daemon.measuring.measurer import Measurer
from probe.daemon.measuring.orders import Greeting, Order, Reply
from probe.daemon.measuring.process import Link
from probe.daemon.parts import make_clips, make_pictures, make_quiet
from probe.daemon.reporter import Reporter
from probe.settings import Settings
from probe.sources.inbox import Inbox
from probe.sources.records import End
from probe.telemetry.messages import Sender
from probe.telemetry.outlet import Outlet
from tools.daemon.channel import FRAME_RATE

Broadcast = Callable[["Simulation", int], None]
"""Called with a number of frame periods that have passed, to put their bytes into the inbox."""


class InstantWorker:
    """A `Link` that does each order at once, in this process, and at no cost."""

    def __init__(self, settings: Settings) -> None:
        self._bench = Bench(settings, cpu=lambda: 0)
        self._message: Greeting | Reply | None = Greeting(None, 0)

    def send(self, order: Order) -> None:
        self._message = self._bench.do(order)

    def receive(self) -> Greeting | Reply | None:
        message, self._message = self._message, None
        return message

    def grant(self, until_cpu_s: float) -> None:
        pass

    def cpu_s(self) -> float:
        return 0

    def memory_bytes(self) -> int:
        return 0

    def end(self) -> None:
        pass

    def await_end(self) -> None:
        pass


class Simulation:
    """It is the loop's `Clock`. Work takes no time on it, unless someone moves `now_s`."""

    def __init__(
        self,
        config: Config,
        outlet: Outlet,
        broadcast: Broadcast,
        start_worker: Callable[[Settings], Link] = InstantWorker,
    ) -> None:
        self.now_s = 0.0
        self.cpu_s = 0.0
        self.wall_offset_s = 1.8e9
        self.slept_s = 0.0
        self.progress_s = 0.0
        self.inbox = Inbox(monotonic=self.monotonic)
        self._broadcast = broadcast
        self._frames = 0
        sender = Sender(config.device_id, "simulated", config.privacy, config.labels)
        self._reporter = Reporter(
            sender,
            config.alarms,
            outlet,
            self,
            quiet=make_quiet(config),
            pictures=make_pictures(config),
        )
        self.measurer = Measurer(config, self, start_worker)
        parts = Analysis(config.analysis), self.measurer, self.inbox, self._reporter
        self._clips = make_clips(config)
        self._loop = Loop(config, *parts, self, self._note_progress, self._clips)

    def run_until(self, end_s: float) -> None:
        while self.now_s <= end_s:
            self._loop.turn()

    def finish(self, *, is_stopped: bool = False) -> None:
        """As at the end of a file, or else as at a signal."""
        self.inbox.mark(End())
        if is_stopped:
            self._loop.hurry()
        while not self._loop.turn():
            pass
        self._reporter.flush()
        self.measurer.close()
        if self._clips:
            self._clips.close()

    def monotonic(self) -> float:
        return self.now_s

    def wall(self) -> float:
        return self.wall_offset_s + self.now_s

    def since_boot(self) -> float:
        return self.now_s + self.slept_s

    def cpu(self) -> float:
        return self.cpu_s

    def sleep_until(self, monotonic_s: float) -> None:
        self.now_s = max(self.now_s, monotonic_s)
        due = round(self.now_s * FRAME_RATE) - self._frames
        self._frames += due
        self._broadcast(self, due)

    def _note_progress(self, now_s: float) -> None:
        self.progress_s = now_s
