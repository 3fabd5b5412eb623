import json
import subprocess
from contextlib import ExitStack

import pytest
from jsonschema import Draft202012Validator

from probe.fleet.archive import Archive
from probe.fleet.database import Database, DatabaseSettings
from probe.fleet.receiver import Moment
from probe.fleet.roster import Roster, RosterLimits
from tests.support import ROOT
from tests.support.messages import NOW
from tests.support.mosquitto import Mosquitto
from tools.fleet.servers import Collect, InfluxDB, VictoriaMetrics, find_program


class Clock:
    elapsed_s = 0.0

    def __call__(self):
        return Moment(self.elapsed_s, NOW + self.elapsed_s)


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def roster(clock):
    return Roster(RosterLimits(), clock)


@pytest.fixture
def running():
    """Enters a context manager until the end of the test."""
    with ExitStack() as stack:
        yield stack.enter_context


@pytest.fixture
def broker(tmp_path, running):
    return running(Mosquitto(tmp_path))


@pytest.fixture
def start_database(tmp_path, running):
    if not find_program("victoria-metrics"):
        pytest.skip("needs the victoria-metrics package")
    return lambda *flags: running(VictoriaMetrics(tmp_path, *flags))


@pytest.fixture
def start_influxdb(tmp_path, running):
    if not find_program("influxd"):
        pytest.skip("needs the influxdb package")
    return lambda **settings: running(InfluxDB(tmp_path, **settings))


@pytest.fixture(params=["victoria-metrics", "influxdb"])
def database(request):
    """Each kind in turn."""
    if request.param == "influxdb":
        return request.getfixturevalue("start_influxdb")()
    flags = ["-dedup.minScrapeInterval=1ms"] if "deduplicated" in request.fixturenames else []
    return request.getfixturevalue("start_database")(*flags)


@pytest.fixture
def deduplicated():
    """A test that asks for this gets a `database` that keeps one point per series and time."""


@pytest.fixture
def start_archive(running):
    def start(url, *credentials, **options):
        archive = Archive(Database(DatabaseSettings(url, *credentials)).write, **options)
        cleanup = running(ExitStack())
        cleanup.callback(archive.check)
        cleanup.callback(archive.stop, 60)
        archive.start()
        return archive

    return start


@pytest.fixture
def start_collect(tmp_path, running):
    return lambda url, *options: running(Collect(tmp_path, url, *options))


@pytest.fixture
def promtool():
    if not find_program("promtool"):
        pytest.skip("needs the prometheus package")

    def run(*arguments, text=None):
        command = [find_program("promtool"), *arguments]
        done = subprocess.run(command, input=text, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stdout + done.stderr

    return run


@pytest.fixture(scope="session")
def schemas():
    """The published schemas, closed to fields that they do not describe."""
    validators = {}
    for kind in ("status", "report", "event"):
        schema = json.loads((ROOT / "docs" / "schemas" / f"{kind}.schema.json").read_text())
        Draft202012Validator.check_schema(schema)
        validators[kind] = Draft202012Validator(schema | {"additionalProperties": False})
    return validators
