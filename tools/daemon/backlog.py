"""Time how long a full spool takes to reach a default Mosquitto over a slow link."""

import argparse
import json
import tempfile
import threading
import time
from pathlib import Path

from probe.config.records import Config, Delivery
from probe.daemon.delivery_checks.broker import usual_report_bytes
from probe.daemon.parts import make_outlet
from probe.sources.address import parse_address
from probe.telemetry.broker import BrokerSettings, make_client
from probe.telemetry.messages import Sender, encode
from probe.telemetry.spool import Spool, spool_path
from probe.telemetry.spool_file import Message
from tools.daemon.relay import Relay
from tools.fleet.servers import Broker, holds_within

_DAY_REPORTS = 8640
_DAY_LIMIT_S = 600
_PATIENCE_S = 60


def fill_spool(path: Path, reports: int, report_bytes: int) -> None:
    spool = Spool(path, reports)
    for seq in range(reports):
        spool.append(Message("report", encode({"seq": seq}).ljust(report_bytes)))
        spool.save()
    spool.close()


def measure(directory: Path, broker: Broker, reports: int, round_trip_s: float) -> bool:
    arrived: list[int] = []
    subscribed = threading.Event()
    operator = make_client(BrokerSettings(broker.url), "operator")
    operator.on_subscribe = lambda *_: subscribed.set()
    operator.on_message = lambda _, __, message: arrived.append(json.loads(message.payload)["seq"])
    operator.connect("127.0.0.1", broker.port)
    operator.subscribe("wmber/+/report", qos=1)
    operator.loop_start()
    subscribed.wait(_PATIENCE_S)
    with Relay(broker.port, round_trip_s) as relay:
        settings = BrokerSettings(f"mqtt://127.0.0.1:{relay.port}")
        delivery = Delivery(settings, directory, max_messages=reports)
        config = Config(parse_address("udp://127.0.0.1:1"), "box", delivery=delivery)
        report_bytes = usual_report_bytes(config)
        fill_spool(spool_path(directory, "box"), reports, report_bytes)
        outlet = make_outlet(config, Sender("box", "backlog"))
        start_s = time.monotonic()
        outlet.start()
        limit_s = _DAY_LIMIT_S * reports / _DAY_REPORTS
        holds_within(limit_s + _PATIENCE_S, lambda: not outlet.state().waiting)
        elapsed_s = time.monotonic() - start_s
        outlet.close()
    holds_within(_PATIENCE_S, lambda: len(arrived) >= reports)
    operator.disconnect()
    operator.loop_stop()
    exact = arrived == list(range(reports))
    print(f"{reports} reports of {report_bytes} bytes in {elapsed_s:.0f} s")
    print(f"missing: {reports - len(set(arrived))}; each once and in order: {exact}")
    return exact and elapsed_s < limit_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reports", type=int, default=_DAY_REPORTS, help="default: a day's")
    parser.add_argument("--round-trip", type=float, default=0.6, metavar="SECONDS")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as directory, Broker(Path(directory)) as broker:
        if not measure(Path(directory), broker, arguments.reports, arguments.round_trip):
            raise SystemExit("reports were lost, out of order, or slower than a day in ten minutes")


if __name__ == "__main__":
    main()
