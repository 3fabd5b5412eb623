"""Measure one collector under a simulated fleet, with Mosquitto and the database on loopback.

The rate is steady if the fleet kept its pace, every scrape ended within Prometheus's default
timeout, and the collector had dealt with every message within two seconds of the last one.
"""

import argparse
import gzip
import json
import os
import re
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from probe.telemetry.broker import BrokerSettings
from tools.fleet.flood import Flood
from tools.fleet.servers import (
    DATABASES,
    Broker,
    Collect,
    Server,
    add_database_option,
    holds_within,
)
from tools.fleet.simulate import add_fleet_options

_STEADY_S = 2.0
_SCRAPE_TIMEOUT_S = 10.0
_PATIENCE_S = 60.0


def measure(directory: Path, arguments: argparse.Namespace) -> dict[str, object]:
    flood = Flood(arguments.receivers, arguments.interval)
    with ExitStack() as stack:
        broker = stack.enter_context(Broker(directory, "max_queued_messages 1000000"))
        servers: dict[str, Server] = {"broker": broker}
        options = []
        if arguments.output != "metrics" and arguments.discard:
            options += ["--database", stack.enter_context(_discarding())]
        elif arguments.output != "metrics":
            database = stack.enter_context(DATABASES[arguments.database](directory))
            servers["database"] = database
            options += ["--database", database.write_url]
        if arguments.output == "database":
            options += ["--share-group", "load", "--client-id", "only"]
        collect = stack.enter_context(Collect(directory, broker.url, *options)).subscribed()
        servers["collector"] = collect
        cpu_before_s = {name: server_cpu_s(server) for name, server in servers.items()}
        pool = stack.enter_context(ThreadPoolExecutor(2))
        settings = BrokerSettings(broker.url, mqtt_version="3.1.1")
        running = pool.submit(flood.publish, settings, arguments.intervals)
        scrapes = []
        while not wait([running], arguments.scrape_interval).done:
            scrapes.append(pool.submit(_scrape_s, collect))
        sent = running.result()
        expected = {}
        if arguments.output != "metrics":
            expected["stored"] = sent.reports + sent.events
        if arguments.output != "database":
            expected["accepted"] = sent.reports + sent.events + arguments.receivers
        ended = time.monotonic()
        complete = holds_within(
            _PATIENCE_S, lambda: all(collect.messages(k) >= n for k, n in expected.items()), 0.2
        )
        behind_s = time.monotonic() - ended
        scrape_s = max((each.result() for each in scrapes), default=0.0)
        cpu_ms = {
            name: round(1000 * (server_cpu_s(server) - cpu_before_s[name]) / sent.reports, 3)
            for name, server in servers.items()
        }
        page = gzip.decompress(collect.scrape()) if complete else b""
        late_s = sent.elapsed_s - arguments.interval * arguments.intervals
        kept_up = max(behind_s, late_s) < _STEADY_S and scrape_s < _SCRAPE_TIMEOUT_S
        return {
            "output": arguments.output,
            "reports_per_s": round(sent.reports / sent.elapsed_s),
            "complete": complete,
            "steady": complete and kept_up,
            "behind_s": round(behind_s, 1),
            "simulator_late_s": round(late_s, 1),
            "cpu_ms_per_report": cpu_ms.pop("collector"),
            **{f"{name}_cpu_ms_per_report": each for name, each in cpu_ms.items()},
            "peak_memory_mb": peak_memory_mb(collect.process.pid),
            "receivers_shown": page.count(b"\nwmber_service_info{"),
            "scrapes": len(scrapes),
            "scrape_s": round(scrape_s, 2),
            "scrape_lines": page.count(b"\n"),
            "bytes_per_report": round(sent.report_bytes / sent.reports),
            "load_average": round(os.getloadavg()[0], 1),
        }


class _Discard(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_POST(self) -> None:
        self.rfile.read(int(self.headers["Content-Length"]))
        self.send_response_only(HTTPStatus.NO_CONTENT)
        self.end_headers()


@contextmanager
def _discarding() -> Iterator[str]:
    """The URL of a server that accepts every write and keeps nothing."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Discard) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/write"
        finally:
            server.shutdown()


def _scrape_s(collect: Collect) -> float:
    began = time.monotonic()
    with suppress(TimeoutError):
        collect.scrape()
    return time.monotonic() - began


def server_cpu_s(server: Server) -> float:
    after_name = Path(f"/proc/{server.process.pid}/stat").read_text().rpartition(")")[2]
    user_ticks, system_ticks = map(int, after_name.split()[11:13])
    return (user_ticks + system_ticks) / os.sysconf("SC_CLK_TCK")


def peak_memory_mb(pid: int) -> int:
    (kibibytes,) = re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    return round(int(kibibytes) * 1024 / 1e6)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_fleet_options(parser, receivers=10_000, intervals=8)
    parser.add_argument("--output", choices=("metrics", "database", "both"), default="metrics")
    parser.add_argument("--scrape-interval", type=float, default=15.0, metavar="SECONDS")
    add_database_option(parser)
    parser.add_argument(
        "--discard",
        action="store_true",
        help="write to a server that keeps nothing, as if the database had a machine of its own",
    )
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as directory:
        print(json.dumps(measure(Path(directory), arguments)))


if __name__ == "__main__":
    main()
