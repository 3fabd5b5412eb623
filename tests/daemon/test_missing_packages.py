"""A receiver, such as one with MIPS, that has NumPy but not all else of the base install."""

import json
import subprocess
import sys
import tomllib
from types import SimpleNamespace

import pytest

from probe.video import pyav
from tests.support import ROOT
from tools.daemon.channel import Channel

ABSENT = ("av", "tqdm", "serial", "httpx", "tflite_runtime", "ai_edge_litert")
NOTICE = "PyAV is not installed, so damage is estimated from headers"


def command(*arguments, absent=ABSENT):
    script = (
        f"import sys; sys.modules.update(dict.fromkeys({absent}))\n"
        "from probe.cli.main import main; sys.exit(main())"
    )
    words = [sys.executable, "-c", script, *map(str, arguments)]
    return subprocess.run(words, capture_output=True, text=True, timeout=120)


@pytest.fixture
def damaged(tmp_path):
    data, path = Channel().frames(20), tmp_path / "damaged.ts"
    middle = len(data) // 188 * 3 // 4 * 188
    path.write_bytes(data[:middle] + data[middle + 2 * 188 :])
    return path


def test_the_daemon_estimates_and_says_so(damaged):
    result = command("run", "--input", damaged)
    (report,) = map(json.loads, result.stdout.splitlines())
    assert (result.returncode, report["state"], report["method"]) == (0, "ok", "estimated")
    assert report["damaged_frames"] > 0
    assert result.stderr.count(NOTICE) == 1


def test_check_warns_and_passes(damaged):
    result = command("check", "--input", damaged, absent=("av", "tqdm"))
    assert result.returncode == 0
    assert f"WARN decoder        {NOTICE}" in result.stdout
    assert "face model" not in result.stdout


def test_analyze_gives_what_decode_never_gives_with_pyav(damaged):
    result = command("analyze", damaged, "--json")
    chosen = command("analyze", damaged, "--json", "--decode", "never", absent=())
    assert (result.returncode, result.stdout) == (0, chosen.stdout)
    assert (NOTICE in result.stderr, chosen.stderr) == (True, "")


def test_what_cannot_do_without_a_package_names_it(damaged, tmp_path):
    config = tmp_path / "config.toml"
    config.write_text("console.serial_port = 'tty'")
    for arguments, status, cause in [
        (["analyze", config], 1, "which is no transport stream, needs it"),
        (["analyze", damaged, "--report", tmp_path / "page.html"], 1, "--report needs it"),
        (["run", "--input", damaged, "--config", config], 2, "needs pyserial"),
        (["run", "--input", "http://127.0.0.1:1/"], 1, "needs HTTPX"),
        (["demo"], 1, "needs PyAV"),
    ]:
        result = command(*arguments)
        assert (result.returncode, cause in result.stderr) == (status, True), result.stderr


def test_a_pyav_older_than_the_project_asks_for_is_not_used(monkeypatch):
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    oldest = ".".join(map(str, pyav.OLDEST_VERSION))
    assert any(need.startswith(f"av>={oldest},") for need in needs)
    for version, fault in [(oldest, None), ("9.2.0", f"PyAV 9.2.0 is older than {oldest}")]:
        monkeypatch.setitem(sys.modules, "av", SimpleNamespace(__version__=version))
        assert pyav.pyav_fault.__wrapped__() == fault
