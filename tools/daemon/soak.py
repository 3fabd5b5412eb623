"""Push hours of stream through the daemon's loop, and watch its memory and open files.

Only the clock and the source are simulated. The spool is on disk, the broker is a Mosquitto, and
the worker is a real process. The memory is the daemon's and, apart from it, the worker's peak.
"""

import argparse
import json
import logging
import math
import random
import tempfile
import threading
from pathlib import Path

import paho.mqtt.client as mqtt

from probe.config.records import Config, Delivery
from probe.daemon.measuring.orders import Order
from probe.daemon.measuring.process import WorkerProcess
from probe.daemon.parts import make_outlet
from probe.settings import Settings
from probe.sources.address import parse_address
from probe.sources.records import Break, Selection
from probe.telemetry.broker import BrokerSettings, make_client
from probe.telemetry.messages import Sender
from probe.transport.packets import PACKET_BYTES
from tools.daemon.channel import Channel
from tools.daemon.simulation import Simulation
from tools.fleet.servers import Broker, holds_within

_HOUR_S = 3600
_SIZES = ((320, 176), (352, 288), (256, 144))
_ZAP_S = 300
_LOSSES_PER_TICK = 0.6
_ALLOWED_GROWTH_BYTES = 2e6
_TIMEOUT_S = 60


class Household:
    """Every 5 minutes a new channel, of which the second minute is lossy. Every 17, an outage."""

    def __init__(self) -> None:
        self._random = random.Random(0)
        self._zaps = 0
        self._channel = Channel()

    def __call__(self, daemon: Simulation, frames: int) -> None:
        now_s = daemon.now_s
        if now_s >= (self._zaps + 1) * _ZAP_S:
            self._zap(daemon)
        data = self._channel.frames(frames)
        if now_s % 1020 > 990:
            data = b""
        elif now_s % 700 < 0.5:
            daemon.inbox.mark(Break())
        elif 60 < now_s % _ZAP_S < 120 and self._random.random() < _LOSSES_PER_TICK:
            at = self._random.randrange(len(data) // PACKET_BYTES + 1) * PACKET_BYTES
            data = data[:at] + data[at + self._random.randint(1, 30) * PACKET_BYTES :]
        daemon.inbox.put(data)

    def _zap(self, daemon: Simulation) -> None:
        """Most changes show only in the tables; one in four is announced, as a DVB tap does."""
        self._zaps += 1
        self._channel = Channel(
            self._zaps + 1, 0x100 + self._zaps, _SIZES[self._zaps % len(_SIZES)]
        )
        if self._zaps % 4 == 0:
            daemon.inbox.mark(Selection(None))


class AwaitedWorker(WorkerProcess):
    """The simulated time stands still while it works."""

    starts = 0
    peak_bytes = 0

    def __init__(self, settings: Settings) -> None:
        self._has_spoken = threading.Semaphore(0)
        super().__init__(settings, self._has_spoken.release)
        AwaitedWorker.starts += 1
        self.grant(math.inf)
        self._has_spoken.acquire(timeout=_TIMEOUT_S)

    def send(self, order: Order) -> None:
        super().send(order)
        self._has_spoken.acquire(timeout=_TIMEOUT_S)
        AwaitedWorker.peak_bytes = max(AwaitedWorker.peak_bytes, self.memory_bytes())


class Operator:
    """Keeps a session at the broker, and notes which reports came."""

    def __init__(self, settings: BrokerSettings) -> None:
        self.numbers: set[int] = set()
        self.failures = self.estimated = 0
        self.subscribed = False
        self._client = client = make_client(settings, "operator", clean_session=False)
        client.reconnect_delay_set(1, 1)
        client.on_connect = self._subscribe
        client.on_subscribe = lambda *_: setattr(self, "subscribed", True)
        client.on_message = lambda _client, _data, message: self._note(message)
        client.connect(settings.host, settings.port)
        client.loop_start()

    def _subscribe(self, *_: object) -> None:
        self._client.subscribe("wmber/+/report", qos=1)

    def _note(self, message: mqtt.MQTTMessage) -> None:
        report = json.loads(message.payload)
        self.numbers.add(report["seq"])
        self.failures += report["analysis_restarts"] + report["worker_failures"]
        self.estimated += report["method"] == "estimated"


def allocated_bytes() -> int:
    """Without the pages of files, which the kernel may take back and so hide a leak."""
    return 1024 * int(Path("/proc/self/status").read_text().partition("RssAnon:")[2].split()[0])


def open_files() -> int:
    return len(list(Path("/proc/self/fd").iterdir()))


def soak(hours: int, directory: Path, broker: Broker) -> bool:
    operator = Operator(BrokerSettings(broker.url, "3.1.1"))
    if not holds_within(_TIMEOUT_S, lambda: operator.subscribed):
        raise SystemExit(f"cannot subscribe at the broker:\n{broker.log()}")
    delivery = Delivery(BrokerSettings(broker.url), directory, retry_max_s=0.5, drain_s=60)
    config = Config(parse_address("udp://127.0.0.1:1"), "soak", delivery=delivery)
    for size in _SIZES:
        Channel(size=size)  # The encoder's memory must not count as growth.
    outlet = make_outlet(config, Sender("soak", "simulated"))
    outlet.start()
    daemon = Simulation(config, outlet, Household(), AwaitedWorker)

    def all_came() -> bool:
        return not outlet.state().waiting and len(operator.numbers) >= daemon.now_s // 10

    samples, delivered = [], False
    print("hour  daemon's MB  worker's MB  open files  reports  workers")
    for hour in range(hours):
        daemon.run_until((hour + 0.4) * _HOUR_S)
        broker.stop()
        daemon.run_until((hour + 0.7) * _HOUR_S)
        broker.start()
        daemon.run_until((hour + 1) * _HOUR_S)
        delivered = holds_within(_TIMEOUT_S, all_came)
        daemon.measurer.close()  # A worker has files of its own, and the next loss starts one.
        samples.append((allocated_bytes(), open_files()))
        memory, files = samples[-1]
        row = f"{memory / 1e6:11.1f}  {AwaitedWorker.peak_bytes / 1e6:11.1f}  {files:10}"
        counts = f"{len(operator.numbers):7}  {AwaitedWorker.starts:7}"
        print(f"{hour + 1:4}  {row}  {counts}", flush=True)
        AwaitedWorker.peak_bytes = 0
    daemon.finish()
    outlet.close()
    missing = max(operator.numbers) + 1 - len(operator.numbers)
    print(f"missing reports: {missing}; estimated: {operator.estimated}")
    growth = max(memory for memory, _ in samples) - samples[0][0]
    print(f"failures: {operator.failures}; growth after the first hour: {growth / 1e6:.1f} MB")
    flat = growth <= _ALLOWED_GROWTH_BYTES and samples[-1][1] <= samples[0][1]
    return flat and delivered and not missing and not operator.failures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=int, default=24)
    hours = parser.parse_args().hours
    logging.basicConfig(level=logging.ERROR)
    with tempfile.TemporaryDirectory() as directory:
        lines = ("persistence true", f"persistence_location {directory}/", "max_queued_messages 0")
        with Broker(Path(directory), *lines) as broker:
            if not soak(hours, Path(directory), broker):
                raise SystemExit("memory or open files grew, or reports went missing")


if __name__ == "__main__":
    main()
