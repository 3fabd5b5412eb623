"""A receiver on simulated time: an aerial, the stand-in kernel, a viewer and the whole daemon."""

from pathlib import Path

from probe.config.records import Config
from probe.settings import Settings
from probe.sources.address import DvbAddress
from probe.sources.dvb.options import TapOptions
from probe.sources.dvb.tap import DvbTap
from probe.sources.intake import SourceError
from probe.sources.records import Break
from probe.telemetry.outlet import OutletState
from tests.support import dvb_kernel
from tests.support.mux import H264, MP2, Mux, pat, pmt, sdt
from tools.daemon.channel import FRAME_RATE, Channel
from tools.daemon.simulation import Simulation

FAULTS = ("damaged_frames", "lost_frames", "no_signal_s", "analysis_restarts", "demux_overflows")


def video_pid(service):
    return 0x100 + 4 * (service % 100)


class Transmitter:
    """Services 1 and 101 have the same PIDs. The tables are as rare as the standard allows."""

    def __init__(self, services, stream_id=1, *, own_pcr=False, video_type=H264, radio=(), age=0):
        self.services, self._stream_id, self._radio = list(services), stream_id, radio
        self._own_pcr, self._video_type = own_pcr, video_type
        self._channel, self._mux, self._frame = Channel(size=(64, 48)), Mux(), 0
        self._tables = self._make_tables()
        for _ in range(age):
            self.next_frame(set())

    def next_frame(self, wanted):
        """Only packets on the `wanted` PIDs are sure to be there."""
        self._frame += 1
        data = self._channel.frames(1)
        pictures = [data[at : at + 188] for at in range(0, len(data), 188)]
        pictures = [each for each in pictures if int.from_bytes(each[1:3]) & 0x1FFF == 0x100]
        packets = []
        for pid in wanted & {video_pid(n) for n in self.services if n not in self._radio}:
            packets += [p[:1] + (p[1] >> 5 << 13 | pid).to_bytes(2) + p[3:] for p in pictures]
        for pid in wanted & {video_pid(n) + 2 for n in self.services if self._own_pcr}:
            packets += self._mux.packet(pid, pcr=self._frame * 27_000_000 // FRAME_RATE)
        for pid, (every, section) in self._tables.items():
            if (self._frame + pid) % every == 0:
                packets += self._mux.table(pid, section)
        return packets

    def _make_tables(self):
        pmt_pids = {n: video_pid(n) + 3 for n in self.services}
        names = {n: f"Service {n}".encode() for n in self.services}
        tables = {0: (12, pat(pmt_pids, self._stream_id)), 0x11: (50, sdt(names, self._stream_id))}
        for number, pid in pmt_pids.items():
            video = video_pid(number)
            streams = [] if number in self._radio else [(self._video_type, video)]
            clock = video + 2 if self._own_pcr else video
            tables[pid] = 12, pmt(number, [*streams, (MP2, video + 1)], clock)
        return tables


class Box(Simulation):
    """`aerial` is the multiplex that the tuner gets, or None."""

    def __init__(self, kernel, aerial=None, service=None, interval=2, **options):
        self.kernel, self.aerial, self.demux = kernel, aerial, "demux0"
        self.viewing, self.harm = None, lambda packets: packets
        self.reports, self.events = [], []
        self.adapter = kernel.adapter()
        self.tap = DvbTap(
            self.adapter, "demux0", 0.25, TapOptions(**options), service, lambda: self.viewing
        )
        analysis = Settings(service, decode="never", faces=False)
        config = Config(DvbAddress(Path()), "box", interval, analysis=analysis)
        super().__init__(config, self, lambda *_: None)
        self.inbox.count("demux_overflows", 0)
        self._player, self._frontend = [], None
        self._frame, self._tap_due_s, self._end_s = 0, 0.0, 0.0
        self.most_filters = 0

    def watch(self, service, *, tunes=True, tables=False):
        """As a hardware decoder does. With `tables`, it holds the PAT and the PMT too."""
        self.stop_watching()
        if tunes and not self._frontend:
            self._frontend = self.kernel.open("frontend0", writing=True)
        pid, play = video_pid(service), self.kernel.play
        self._player = [play(pid, demux=self.demux), play(pid + 1, dvb_kernel.AUDIO, self.demux)]
        self._player += [play(each, dvb_kernel.OTHER) for each in (0, pid + 3) if tables]
        return self

    def stop_watching(self):
        while self._player:
            self._player.pop().close()
        return self

    def stand_by(self):
        self.stop_watching()
        if self._frontend:
            self._frontend.close()
        self.aerial = self._frontend = None
        return self

    def run(self, seconds):
        """Returns the reports of that time."""
        first = len(self.reports)
        self._end_s += seconds
        self.run_until(self._end_s)
        return self.reports[first:]

    def sleep_until(self, monotonic_s):
        while (self._frame + 1) / FRAME_RATE <= monotonic_s + 1e-9:
            self._frame += 1
            self.now_s = self._frame / FRAME_RATE
            if self.aerial:
                packets = self.aerial.next_frame(self.kernel.probe_pids)
                self.kernel.receive(self.harm(packets), self.demux)
            if self.now_s >= self._tap_due_s:
                self._turn_tap()
        self.now_s = max(self.now_s, monotonic_s)

    def _turn_tap(self):
        try:
            self._tap_due_s = self.now_s + self.tap.turn(self.inbox, self.now_s)
        except SourceError:
            self.inbox.mark(Break(input_failed=True))
            self._tap_due_s = self.now_s + 1
        held = sum(len(each.pids) for each in self.kernel.handles if not each.writing)
        self.most_filters = max(self.most_filters, held)

    def send(self, kind, payloads):
        (self.reports if kind == "report" else self.events).extend(payloads)

    def state(self):
        return OutletState()

    def faults(self):
        """All that any report or event has said to be wrong."""
        found = {
            f"state {r['state']}" for r in self.reports if r["state"] != "ok" and not r["idle"]
        }
        found |= {f"alarm {event['alarm']}" for event in self.events}
        for report in self.reports:
            found |= {n for n in report if (n in FAULTS or n.endswith("_errors")) and report[n]}
        return found


def scored(reports):
    """The services that were scored, in order, without repeats."""
    ids = [report["service_id"] for report in reports if report["state"] == "ok"]
    return [each for at, each in enumerate(ids) if ids[at - 1 : at] != [each]]
