"""The programs of the operator's chain, each on a loopback port, for measurements and tests."""

import argparse
import getpass
import json
import os
import shutil
import socket
import subprocess
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Self
from urllib.parse import urlencode
from urllib.request import ProxyHandler, Request, build_opener

from prometheus_client.parser import text_string_to_metric_families
from prometheus_client.samples import Sample

_TIMEOUT_S = 60


def find_program(name: str) -> str | None:
    return shutil.which(name, path=f"{os.environ.get('PATH', '')}{os.pathsep}/usr/sbin")


def holds_within(timeout_s: float, condition: Callable[[], object], step_s: float = 0.05) -> bool:
    deadline = time.monotonic() + timeout_s
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(step_s)
    return True


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as free:
        return int(free.getsockname()[1])


class Server:
    """Runs inside a `with` block, in which it can be stopped and started again."""

    def __init__(self, directory: Path) -> None:
        self.port = _free_port()
        self.address = f"127.0.0.1:{self.port}"
        self.command: Sequence[str | Path] = ()
        self._log = directory / f"{type(self).__name__}-{self.port}.log"
        self.process: subprocess.Popen[bytes]

    def start(self) -> None:
        program = find_program(str(self.command[0]))
        if program is None:
            raise SystemExit(f"{self.command[0]} is missing; install its package")
        with self._log.open("a") as log:
            self.process = subprocess.Popen([program, *self.command[1:]], stdout=log, stderr=log)
        holds_within(_TIMEOUT_S, lambda: self.process.poll() is not None or self._listens())
        if not self._listens():
            self.stop(kill=True)
            raise RuntimeError(f"{program} did not start:\n{self.log()}")

    def stop(self, *, kill: bool = False) -> int:
        """Returns the exit status."""
        if kill:
            self.process.kill()
        self.process.terminate()
        return self.process.wait(_TIMEOUT_S)

    def log(self) -> str:
        return self._log.read_text(errors="replace")

    def get(self, path: str, query: Sequence[tuple[str, object]] = ()) -> str:
        return self.post(path, query, None)

    def post(self, path: str, query: Sequence[tuple[str, object]], body: bytes | None) -> str:
        url = f"http://{self.address}{path}?{urlencode(query)}"
        with build_opener(ProxyHandler({})).open(url, body, _TIMEOUT_S) as response:
            return str(response.read().decode())

    def _listens(self) -> bool:
        with socket.socket() as client:
            return client.connect_ex(("127.0.0.1", self.port)) == 0

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop(kill=True)


class Broker(Server):
    def __init__(self, directory: Path, *lines: str) -> None:
        super().__init__(directory)
        self.url = f"mqtt://{self.address}"
        base = f"listener {self.port} 127.0.0.1\nallow_anonymous true\nuser {getpass.getuser()}"
        config = directory / "mosquitto.conf"
        config.write_text("\n".join((base, *lines, "")))
        self.command = ["mosquitto", "-c", config]


@dataclass(frozen=True, slots=True)
class Point:
    """One stored value of a field."""

    tags: dict[str, str]
    time_ms: int
    value: float


class DatabaseServer(Server, ABC):
    program: ClassVar[str]
    write_url: str

    @abstractmethod
    def points(self, measurement: str, field: str) -> list[Point]:
        """All that is stored, in the order of time within each series."""

    def stored_reports(self) -> list[tuple[str, int]]:
        """Device and `seq` of each stored report, duplicates included."""
        return [(each.tags["device"], int(each.value)) for each in self.points("wmber", "seq")]


class VictoriaMetrics(DatabaseServer):
    program = "victoria-metrics"

    def __init__(self, directory: Path, *flags: str) -> None:
        super().__init__(directory)
        self.write_url = f"http://{self.address}/write"
        self.command = [
            self.program,
            f"-httpListenAddr={self.address}",
            f"-storageDataPath={directory / f'data-{self.port}'}",
            "-search.latencyOffset=1ms",
            "-search.disableCache",
            # Its caches grow to this only for a large fleet, whose series must all fit in them.
            "-memory.allowedBytes=4GB",
            *flags,
        ]

    def query(self, expression: str) -> list[tuple[dict[str, str], float]]:
        """Labels and value of each series, now."""
        self.get("/internal/force_flush")
        answer = json.loads(self.get("/api/v1/query", [("query", expression)]))
        return [(each["metric"], float(each["value"][1])) for each in answer["data"]["result"]]

    def export(self, selector: str) -> list[dict[str, Any]]:
        """Stored points as they are: `metric`, `values` and `timestamps` of each series."""
        self.get("/internal/force_flush")
        text = self.get("/api/v1/export", [("match[]", selector)])
        return [json.loads(line) for line in text.splitlines()]

    def points(self, measurement: str, field: str) -> list[Point]:
        return [
            Point({k: v for k, v in series["metric"].items() if k != "__name__"}, time_ms, value)
            for series in self.export(f"{measurement}_{field}")
            for time_ms, value in zip(series["timestamps"], series["values"], strict=True)
        ]


class InfluxDB(DatabaseServer):
    """Version 1, with a database `wmber`. `data` and `http` are lines for those sections.

    With `admin_password` it demands a login, and has the user `admin`.
    """

    program = "influxd"

    def __init__(
        self, directory: Path, *, data: str = "", http: str = "", admin_password: str = ""
    ) -> None:
        super().__init__(directory)
        self.write_url = f"http://{self.address}/write?db=wmber"
        self._admin_password = admin_password
        self._is_set_up = False
        home = directory / f"data-{self.port}"
        lines = (
            # Debian's build has the first of these switches, and InfluxData's the second.
            *("reporting-enabled = false", "reporting-disabled = true"),
            f'bind-address = "127.0.0.1:{_free_port()}"',
            *("[meta]", f'dir = "{home}/meta"'),
            *("[data]", f'dir = "{home}/data"', f'wal-dir = "{home}/wal"', data),
            *("[monitor]", "store-enabled = false"),
            *("[http]", f'bind-address = "{self.address}"', "log-enabled = false", http),
            f"auth-enabled = {json.dumps(bool(admin_password))}",
        )
        config = directory / f"influxdb-{self.port}.conf"
        config.write_text("\n".join(lines))
        self.command = [self.program, "-config", config]

    def start(self) -> None:
        super().start()
        if not self._is_set_up:
            if password := self._admin_password:
                self.query(f"CREATE USER admin WITH PASSWORD '{password}' WITH ALL PRIVILEGES")
            self.query("CREATE DATABASE wmber")
            self._is_set_up = True

    def query(self, statement: str) -> list[dict[str, Any]]:
        """The series that InfluxQL gives, each with `columns`, `values` and any `tags`."""
        query = [("db", "wmber"), ("epoch", "ms"), ("q", statement)]
        if self._admin_password:
            query += [("u", "admin"), ("p", self._admin_password)]
        (result,) = json.loads(self.post("/query", query, b""))["results"]
        if "error" in result:
            raise RuntimeError(result["error"])
        return list(result.get("series", ()))

    def points(self, measurement: str, field: str) -> list[Point]:
        return [
            Point({k: v for k, v in series.get("tags", {}).items() if v}, time_ms, value)
            for series in self.query(f'SELECT "{field}" FROM "{measurement}" GROUP BY *')
            for time_ms, value in series["values"]
        ]


DATABASES: dict[str, Callable[[Path], DatabaseServer]] = {
    "victoria-metrics": VictoriaMetrics,
    "influxdb": InfluxDB,
}


def add_database_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--database", choices=list(DATABASES), default="victoria-metrics")


class Collect(Server):
    """`wmber-probe collect`, with `--listen` added to the options."""

    def __init__(self, directory: Path, broker_url: str, *options: str | Path) -> None:
        super().__init__(directory)
        program = sys.executable, "-m", "probe", "collect"
        self.command = [*program, "--broker", broker_url, "--listen", self.address, *options]

    def scrape(self) -> bytes:
        """The whole page, compressed as Prometheus asks for it."""
        request = Request(f"http://{self.address}/metrics", headers={"Accept-Encoding": "gzip"})
        with build_opener(ProxyHandler({})).open(request, timeout=_TIMEOUT_S) as response:
            return bytes(response.read())

    def samples(self, name: str, **labels: str) -> list[Sample]:
        families = text_string_to_metric_families(self.get("/metrics", [("name[]", name)]))
        every = (sample for family in families for sample in family.samples)
        return [sample for sample in every if labels.items() <= sample.labels.items()]

    def total(self, name: str, **labels: str) -> float:
        return sum(sample.value for sample in self.samples(name, **labels))

    def messages(self, outcome: str, **labels: str) -> float:
        return self.total("wmber_collector_messages_total", outcome=outcome, **labels)

    def subscribed(self) -> Self:
        """Waits until every output is."""

        def connected() -> bool:
            return all(sample.value for sample in self.samples("wmber_collector_connected"))

        if not holds_within(_TIMEOUT_S, connected):
            raise RuntimeError(f"the collector did not subscribe:\n{self.log()}")
        return self
