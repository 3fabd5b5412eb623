"""Measure one collector under a simulated fleet, with Mosquitto and the database on loopback.

The rate is steady if the simulator kept its pace and the collector had dealt with every message
within two seconds of the last one, or of the end of a scrape that was running then.
"""

import argparse
import json
import os
import re
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor, wait
from contextlib import ExitStack
from pathlib import Path

from probe.telemetry.broker import BrokerSettings
from tools.fleet.servers import DATABASES, Broker, Collect, add_database_option, holds_within
from tools.fleet.simulate import add_fleet_options, simulate

_STEADY_S = 2.0
_PATIENCE_S = 60.0


def measure(directory: Path, arguments: argparse.Namespace) -> dict[str, object]:
    with ExitStack() as stack:
        broker = stack.enter_context(Broker(directory, "max_queued_messages 1000000"))
        options = []
        if arguments.output != "metrics":
            database = stack.enter_context(DATABASES[arguments.database](directory))
            options += ["--database", database.write_url]
        if arguments.output == "database":
            options += ["--share-group", "load", "--client-id", "only"]
        collect = stack.enter_context(Collect(directory, broker.url, *options)).subscribed()
        cpu_before_s = collect.total("process_cpu_seconds_total")
        fleet = arguments.receivers, arguments.interval, arguments.intervals
        pool = stack.enter_context(ProcessPoolExecutor(1))
        running = pool.submit(simulate, BrokerSettings(broker.url), *fleet)
        while not wait([running], arguments.scrape_interval).done:
            collect.get("/metrics")
        sent = running.result()
        expected = {}
        if arguments.output != "metrics":
            expected["stored"] = sent.reports + sent.events
        if arguments.output != "database":
            expected["accepted"] = sent.reports + sent.events + arguments.receivers
        ended = time.monotonic()
        complete = holds_within(
            _PATIENCE_S, lambda: all(collect.messages(k) >= n for k, n in expected.items())
        )
        behind_s = time.monotonic() - ended
        cpu_s = collect.total("process_cpu_seconds_total") - cpu_before_s
        began = time.monotonic()
        page = collect.get("/metrics")
        scrape_s = time.monotonic() - began
        late_s = sent.elapsed_s - arguments.interval * arguments.intervals
        return {
            "output": arguments.output,
            "reports_per_s": round(sent.reports / sent.elapsed_s),
            "complete": complete,
            "steady": complete and max(behind_s, late_s) < _STEADY_S,
            "behind_s": round(behind_s, 1),
            "simulator_late_s": round(late_s, 1),
            "cpu_ms_per_report": round(1000 * cpu_s / sent.reports, 3),
            "peak_memory_mb": _peak_memory_mb(collect.process.pid),
            "receivers_shown": page.count("\nwmber_service_info{"),
            "scrape_s": round(scrape_s, 2),
            "scrape_lines": page.count("\n"),
            "bytes_per_report": round(sent.report_bytes / sent.reports),
            "load_average": round(os.getloadavg()[0], 1),
        }


def _peak_memory_mb(pid: int) -> int:
    (kibibytes,) = re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    return round(int(kibibytes) * 1024 / 1e6)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_fleet_options(parser, receivers=10_000, intervals=6)
    parser.add_argument("--output", choices=("metrics", "database", "both"), default="metrics")
    parser.add_argument("--scrape-interval", type=float, default=15.0, metavar="SECONDS")
    add_database_option(parser)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as directory:
        print(json.dumps(measure(Path(directory), arguments)))


if __name__ == "__main__":
    main()
