"""The daemon's real loop and pipeline on simulated time, and ways to harm its channel."""

from pathlib import Path

from probe.config.records import Config
from probe.daemon.analysis import Period
from probe.quality.records import Scores
from probe.settings import Settings
from probe.sources.address import FileAddress
from probe.summary import ServiceSummary, Summary
from probe.telemetry.outlet import OutletState
from probe.transport.records import Service
from tools.daemon.channel import Channel
from tools.daemon.simulation import InstantWorker, Simulation

VIDEO_PID = 0x100
NULL_PACKET = b"\x47\x1f\xff\x10" + b"\xff" * 184


class Rig:
    """`script(rig, data)` stands between the channel and the inbox."""

    def __init__(self, script=None, interval=2, worker=InstantWorker, decode="on-loss", **options):
        self.channel = Channel()
        self.sent = {"report": [], "event": [], "evidence": []}
        self.sent_s = {"report": [], "event": [], "evidence": [], "status": []}
        self._script = script or (lambda _rig, data: data)
        analysis = Settings(
            decode=decode,
            faces=False,
            audit_interval_s=options.pop("audit_interval_s", 60),
            jpeg_bytes=options.pop("jpeg_bytes", 0),
        )
        config = Config(FileAddress(Path()), "box", interval, analysis=analysis, **options)
        self.daemon = Simulation(config, self, self._broadcast, worker)

    def _broadcast(self, daemon, frames):
        if (data := self._script(self, self.channel.frames(frames))) is not None:
            daemon.inbox.put(data)

    def send(self, kind, payloads):
        self.sent[kind] += payloads
        self.sent_s[kind] += [self.daemon.now_s] * len(payloads)

    def repeat_status(self):
        self.sent_s["status"].append(self.daemon.now_s)

    def state(self):
        return OutletState(True, 4, 9)

    def during(self, start_s, end_s):
        return start_s < self.daemon.now_s <= end_s

    def run(self, seconds):
        self.daemon.run_until(seconds)
        return self

    def hold_up(self, seconds):
        """Input goes on arriving, twice a second, while the loop does not turn."""
        for _ in range(round(2 * seconds)):
            self.daemon.sleep_until(self.daemon.now_s + 0.5)
        return self

    def column(self, name, kind="report"):
        return [payload[name] for payload in self.sent[kind]]


class ManualClock:
    """Time and CPU move only when a test moves them, or in a sleep. Neither starts at zero."""

    def __init__(self):
        self.now_s, self.cpu_s = 1000.25, 50.0

    def monotonic(self):
        return self.now_s

    since_boot = monotonic

    def wall(self):
        return 1.8e9 + self.now_s

    def cpu(self):
        return self.cpu_s

    def sleep_until(self, monotonic_s):
        self.now_s = max(self.now_s, monotonic_s)


def period_of(*services, fed=True, restarts=0, transport=None):
    return Period(Summary(transport, services), fed, restarts)


def service_of(number=1, state="ok", **scores):
    service = Service(number, f"Channel {number}", VIDEO_PID, "h264")
    return ServiceSummary(service, state, Scores(**scores), "default")


def cut(data):
    middle = len(data) // 376 * 188
    return data[:middle] + data[middle + 3 * 188 :]


def without_video(data):
    """The multiplex goes on at its rate, with null packets where the video was."""
    packets = (data[at : at + 188] for at in range(0, len(data), 188))
    return b"".join(
        NULL_PACKET if int.from_bytes(packet[1:3]) & 0x1FFF == VIDEO_PID else packet
        for packet in packets
    )
