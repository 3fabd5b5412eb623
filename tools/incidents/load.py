"""Measure `incidents` under the fleet of `tools.fleet.load`, through Mosquitto on loopback.

Over a tenth of that fleet is faulty all the time, which is the dear case. The exit status is 1 if
a report was not taken within two seconds of the last one.
"""

import argparse
import json
import os
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from probe.telemetry.broker import BrokerSettings
from tools.fleet.flood import Flood
from tools.fleet.load import peak_memory_mb
from tools.fleet.servers import Broker, holds_within
from tools.fleet.simulate import add_fleet_options
from tools.incidents.command import Incidents

_STEADY_S = 2.0
_PATIENCE_S = 60.0


def measure(
    directory: Path, receivers: int, interval_s: float, intervals: int
) -> dict[str, object]:
    flood = Flood(receivers, interval_s)
    with (
        Broker(directory, "max_queued_messages 1000000") as broker,
        Incidents(directory, broker.url) as incidents,
    ):
        cpu_before_s = incidents.subscribed().total("process_cpu_seconds_total")
        sent = flood.publish(BrokerSettings(broker.url, mqtt_version="3.1.1"), intervals)
        ended_s = time.monotonic()

        def has_taken_all() -> bool:
            taken = incidents.total("wmber_incidents_messages_total", outcome="accepted")
            return taken == sent.reports + receivers

        is_complete = holds_within(_PATIENCE_S, has_taken_all, 0.2)
        behind_s = time.monotonic() - ended_s
        cpu_s = incidents.total("process_cpu_seconds_total") - cpu_before_s
        peak_mb = peak_memory_mb(incidents.process.pid)
        return {
            "reports_per_s": round(sent.reports / sent.elapsed_s),
            "complete": is_complete,
            "steady": is_complete and behind_s < _STEADY_S,
            "behind_s": round(behind_s, 1),
            "cpu_ms_per_report": round(1000 * cpu_s / sent.reports, 3),
            "peak_memory_mb": peak_mb,
            "opened": Counter(line["scope"] for line in incidents.lines("open")),
            "load_average": round(os.getloadavg()[0], 1),
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_fleet_options(parser, receivers=20_000, intervals=18)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as directory:
        size = arguments.receivers, arguments.interval, arguments.intervals
        figures = measure(Path(directory), *size)
    print(json.dumps(figures))
    sys.exit(not figures["steady"])


if __name__ == "__main__":
    main()
