"""The command, and its demo."""

import signal
import socket
import subprocess
import sys
import tomllib

import httpx
import pytest

from probe.cli.main import main
from tests.support import ROOT
from tests.support.fleet_page import evidence_payload, jpeg
from tests.support.messages import fresh, publish
from tests.support.mosquitto import wait_for
from tools.fleet.servers import find_program, holds_within
from tools.fleet_page.programs import Serve

SERVE = ["serve", "--broker", "mqtt://127.0.0.1:1"]


def test_it_shows_what_the_broker_brings_behind_a_password(tmp_path, broker, running):
    (tmp_path / "password").write_text("open sesame\n")
    serve = running(Serve(tmp_path, broker.url, "--page-password-file", tmp_path / "password"))
    serve.subscribed()
    client = running(httpx.Client(base_url=serve.url, auth=("", "open sesame"), trust_env=False))
    publish(broker, fresh("box"), ("wmber/box/evidence", evidence_payload()))
    wait_for(lambda: client.get("/evidence?id=box").content == jpeg())
    assert "Arte" in client.get("/receiver?id=box").text
    assert client.get("/", auth=None).status_code == 401
    assert serve.stop() == 0
    assert "sesame" not in serve.log()


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ([], True),
        (["--allow-host", "noc"], True),
        (["--no-page-password"], False),
        (["--page-password-file", __file__], False),
    ],
)
def test_only_a_password_or_a_choice_lifts_the_limit_to_loopback(monkeypatch, options, expected):
    asked = []

    def note_and_stop(*address, loopback_only):
        asked.append((address, loopback_only))
        raise KeyboardInterrupt

    monkeypatch.setattr("probe.cli.serve.listening_socket", note_and_stop)
    main([*SERVE, *options])
    assert asked == [(("127.0.0.1", 8480), expected)]


@pytest.mark.parametrize("address", [":0", "0.0.0.0:0", "[::]:0", "0:0"])
def test_another_address_is_refused_before_anything_listens(monkeypatch, capsys, address):
    monkeypatch.setattr(socket, "create_server", lambda *_, **__: pytest.fail("it listens"))
    assert main([*SERVE, "--listen", address]) == 2
    assert "add --page-password-file" in capsys.readouterr().err


def test_a_port_in_use_is_named(running, capsys):
    address = f"127.0.0.1:{running(socket.create_server(('127.0.0.1', 0))).getsockname()[1]}"
    assert main([*SERVE, "--listen", address]) == 1
    assert f"cannot listen on {address}: Address already in use" in capsys.readouterr().err


def test_a_base_install_is_told_of_the_extra():
    absent = ["flask", "jinja2", "markupsafe", "PIL", "prometheus_client", "pygal", "waitress"]
    script = f"import sys; sys.modules |= dict.fromkeys({absent}); import probe.__main__"
    command = [sys.executable, "-c", script, *SERVE]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "'serve' needs the 'page' extra" in done.stderr


def test_every_template_and_static_file_is_declared_for_the_wheel():
    setuptools = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    page = ROOT / "probe" / "fleet" / "page"
    patterns = setuptools["package-data"]["probe.fleet.page"]
    needed = {path for path in page.rglob("*.*") if not path.suffix.startswith(".py")}
    assert needed == {path for pattern in patterns for path in page.glob(pattern)} != set()


@pytest.mark.skipif(not find_program("mosquitto"), reason="needs the mosquitto package")
def test_the_demo_has_an_incident_of_each_scope_and_leaves_nothing_behind(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    command = [sys.executable, "-m", "tools.fleet_page.demo", "--receivers", "160"]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True) as demo:
        try:
            url = demo.stdout.readline().split()[1]
            (config,) = tmp_path.glob("*/mosquitto.conf")
            broker_port = int(config.read_text().split()[1])
            titles = "Cinema One, everywhere", "region south", "box-00006 ·"

            def has_all():
                html = httpx.get(f"{url}incidents", trust_env=False).text
                return all(title in html for title in titles)

            assert holds_within(60, has_all, step_s=1)
        finally:
            demo.send_signal(signal.SIGTERM)
    assert demo.returncode == 0
    assert list(tmp_path.iterdir()) == []
    for port in (httpx.URL(url).port, broker_port):
        with socket.socket() as client:
            assert client.connect_ex(("127.0.0.1", port)) != 0
