"""No error quotes the login, path or query of a URL, wherever the URL was put."""

import pytest

from probe.cli.main import main

URLS = {
    "http://root:hunter2@127.0.0.1:1/": "http://...",
    "http://root:it's/hunter2@127.0.0.1:1/": "http://...",
    "http://127.0.0.1:1/play?user=a@hunter2": "http://...",
    "https://127.0.0.1:1/hunter2//1.ts": "https://127.0.0.1:1/...",
    "wss://[::1]:1?key=hunter2": "wss://[::1]:1/...",
}


@pytest.mark.parametrize(("url", "shown"), URLS.items())
@pytest.mark.parametrize(
    "line",
    [
        "run --inptu {}",
        "run --inptu={}",
        "run {}",
        "run --config {}",
        "run --input clip.ts --decode {}",
        "collect --broker mqtt://127.0.0.1:1 --listen {}",
        "analyze {}",
        "{}",
    ],
)
def test_a_misplaced_url_is_shown_by_its_server_only(line, url, shown, capsys):
    assert main(line.format(url).split())
    message = capsys.readouterr().err
    assert shown in message
    assert "hunter2" not in message


@pytest.mark.parametrize("url", [*URLS, "mqtt://root:hunter2", "box:1883?password=hunter2"])
def test_a_wrong_broker_url_from_outside_the_command_line_is_not_quoted(url, monkeypatch, capsys):
    monkeypatch.setenv("WMBER_BROKER", url)
    assert main(["check", "--input", "clip.ts"]) == 2
    message = capsys.readouterr().err
    assert "broker URL" in message
    assert "hunter2" not in message


@pytest.mark.parametrize("url", ["dvb://adapter0/demux0", "udp://239.1.1.1:5000"])
def test_a_url_that_can_hold_no_secret_is_quoted_whole(url, capsys):
    assert main(["check", "--inptu", url]) == 2
    assert f"--inptu {url};" in capsys.readouterr().err
