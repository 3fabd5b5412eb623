"""Measure `serve` under a simulated fleet, while a browser's requests keep the overview up to date.

The rate is steady if the fleet kept its pace, and the server had read every message within two
seconds of the last one.
"""

import argparse
import json
import os
import re
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack
from pathlib import Path
from statistics import median

import httpx

from probe.telemetry.broker import BrokerSettings
from tools.fleet.flood import Flood
from tools.fleet.load import peak_memory_mb, server_cpu_s
from tools.fleet.servers import Broker, holds_within
from tools.fleet.simulate import add_fleet_options
from tools.fleet_page.programs import Serve

_REFRESH_S = 3.0
_STEADY_S = 2.0
_PATIENCE_S = 60.0


def measure(directory: Path, arguments: argparse.Namespace) -> dict[str, object]:
    flood = Flood(arguments.receivers, arguments.interval)
    with ExitStack() as stack:
        broker = stack.enter_context(Broker(directory, "max_queued_messages 1000000"))
        serve = stack.enter_context(Serve(directory, broker.url)).subscribed()
        client = httpx.Client(base_url=serve.url, timeout=_PATIENCE_S, trust_env=False)
        stack.enter_context(client)
        cpu_before_s = server_cpu_s(serve)
        settings = BrokerSettings(broker.url, mqtt_version="3.1.1")
        pool = stack.enter_context(ThreadPoolExecutor(1))
        running = pool.submit(flood.publish, settings, arguments.intervals)
        viewer = stack.enter_context(ThreadPoolExecutor(1))
        views = []
        while not wait([running], _REFRESH_S).done:
            views.append(viewer.submit(client.get, "/"))
        sent, ended = running.result(), time.monotonic()
        expected = sent.reports + sent.events + arguments.receivers
        complete = holds_within(_PATIENCE_S, lambda: _messages_read(client) >= expected, 0.2)
        behind_s = time.monotonic() - ended
        late_s = sent.elapsed_s - arguments.interval * arguments.intervals
        cpu_s = server_cpu_s(serve) - cpu_before_s
        views_s = [each.result().raise_for_status().elapsed.total_seconds() for each in views]
        return {
            "reports_per_s": round(sent.reports / sent.elapsed_s),
            "unread": expected - _messages_read(client),
            "connections": serve.log().count("subscribed to"),
            "steady": complete and max(behind_s, late_s) < _STEADY_S,
            "behind_s": round(behind_s, 1),
            "simulator_late_s": round(late_s, 1),
            "cpu_share": round(cpu_s / (sent.elapsed_s + behind_s), 2),
            "peak_memory_mb": peak_memory_mb(serve.process.pid),
            "median_view_s": round(median(views_s or [0.0]), 2),
            "slowest_view_s": round(max(views_s, default=0.0), 2),
            "first_view_kb": round(_first_view_bytes(client) / 1000),
            "load_average": round(os.getloadavg()[0], 1),
        }


def _messages_read(client: httpx.Client) -> int:
    """An error page has the count too, and costs the server no look at the fleet."""
    (count,) = re.findall(r"([\d,]+) messages read", client.get("/absent").text)
    return int(count.replace(",", ""))


def _first_view_bytes(client: httpx.Client) -> int:
    overview = client.get("/")
    files = set(re.findall(r'"(static/[^"]+)"', overview.text))
    return sum(len(each.content) for each in (overview, *map(client.get, files)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_fleet_options(parser, receivers=10_000, intervals=10)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as directory:
        print(json.dumps(measure(Path(directory), arguments)))


if __name__ == "__main__":
    main()
