"""Every command refuses a file that is too large or too deep, in each place where it takes one."""

import json
import os
import resource
import shlex
import socket
import subprocess
import sys

import pytest

import probe
from probe.cli.main import main
from probe.quality.mos_table import DEFAULT_TABLE
from tests.support import ROOT
from tests.support.clips import pan, write

DAEMON = "--input clip.ts --state-dir state"
LOGIN = "--broker mqtt://{server} --username box --password-file {file}"
COLLECT = "collect --broker mqtt://{server} --database http://{server}/write"
COMPARE = "compare clip.ts clip.ts --metric"
FIT = "--metric ewpsnr-weighted -o out.json"
COMMANDS = {
    "configuration": ["run --config {file}", "check --config {file}"],
    "password": [
        f"run {DAEMON} {LOGIN}",
        f"check {DAEMON} {LOGIN}",
        "run --config http.toml",
        f"watch {LOGIN}",
        f"collect --database http://{{server}}/write {LOGIN}",
        f"{COLLECT} --database-token-file {{file}}",
        f"{COLLECT} --database-username box --database-password-file {{file}}",
    ],
    "table": [
        "analyze clip.ts --mos-table {file}",
        "run --config table.toml",
        "check --config table.toml",
        "calibrate scores.csv -o out.json --extend {file}",
        "evaluate scores.csv --mos-table {file}",
    ],
    "scores": ["calibrate {file} -o out.json", "evaluate {file}", f"compare --fit {{file}} {FIT}"],
    "fixations": [
        "evaluate {file} --video clip.ts",
        "evaluate scores.csv --gaze {file}",
        f"{COMPARE} ewpsnr --fixations {{file}}",
        f"compare --fit scores.csv {FIT} --fixations {{file}}",
    ],
    "fit": [
        f"{COMPARE} ewpsnr-weighted --pooling-weights {{file}}",
        f"{COMPARE} staq-mos --staq-mapping {{file}}",
    ],
}
USES = [(kind, line) for kind, lines in COMMANDS.items() for line in lines]
SIZE_LIMITS = {"configuration": "1 MiB", "password": "32 KiB", "table": "8 MiB", "fit": "8 MiB"}
SIZE_LIMITS |= {"scores": "32 MiB", "fixations": "32 MiB"}
AROUND_A_VALUE = {
    "configuration": 'input = "clip.ts"\ninterval = VALUE\n',
    "password": "sesame\nVALUE\n",
    "table": DEFAULT_TABLE.read_text().replace('"provenance": {', '"provenance": {"note": VALUE,'),
    "scores": "clip,mos,note\nclip.ts,3,VALUE\n",
    "fixations": "start_ms,duration_ms,x,y,note\n0,100,8,8,VALUE\n",
    "fit": '{"format": "wmber-probe-pooling-weights", "version": 1, "weights": VALUE}',
}
DEPTH = 100_000
BRACKETS = ["[" * DEPTH, "{" * DEPTH, "[" * DEPTH + "]" * DEPTH, "{" * DEPTH + "}" * DEPTH]
ADDRESS_SPACE = 1_500_000_000

# The command, and then which of the slow imports it has made.
TELLING_IMPORTS = """
import sys
from probe.cli.main import main
status = main()
print(*sys.modules.keys() & {"scipy.linalg", "scipy.special", "matplotlib"}, end="")
sys.exit(status)
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Good files for all places but the one under test, which is always `given`."""
    path = tmp_path_factory.mktemp("files")
    write(path / "clip.ts", pan(3, 64, 64))
    rows = "".join(f"clip.ts,clip.ts,{mos}\n" for mos in range(1, 6))
    (path / "scores.csv").write_text(f"clip,reference,mos\n{rows}")
    (path / "table.toml").write_text('input = "clip.ts"\nanalysis.mos_table = "given"\n')
    return path


@pytest.fixture
def arguments(folder, monkeypatch):
    monkeypatch.chdir(folder)
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        server = f"127.0.0.1:{unanswered.getsockname()[1]}"
        (folder / "http.toml").write_text(
            f'input = "http://{server}/"\n[http]\nusername = "box"\npassword_file = "given"\n'
        )
        yield lambda line, file="given": shlex.split(line.format(file=file, server=server))
    (folder / "given").unlink(missing_ok=True)


def sparse_gigabyte(path, start=b""):
    path.write_bytes(start)
    os.truncate(path, 1 << 30)
    return path


def run_in_little_memory(arguments):
    return subprocess.run(
        [sys.executable, "-c", TELLING_IMPORTS, *arguments],
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (ADDRESS_SPACE, ADDRESS_SPACE)),
        capture_output=True,
        text=True,
        timeout=120,
        check=False,
    )


@pytest.mark.parametrize(("kind", "line"), USES)
def test_a_gigabyte_is_refused_in_little_memory_and_before_slow_imports(
    folder, arguments, kind, line
):
    sparse_gigabyte(folder / "given", AROUND_A_VALUE[kind].replace("VALUE", "1").encode())
    result = run_in_little_memory(arguments(line))
    assert f"given is larger than {SIZE_LIMITS[kind]}, the limit for" in result.stderr
    assert result.returncode == (2 if kind in ("configuration", "password", "table") else 1)
    assert result.stdout == ""


@pytest.mark.parametrize(("kind", "line"), USES)
def test_nested_brackets_are_refused_alone_and_as_a_value(folder, arguments, capsys, kind, line):
    for brackets in BRACKETS:
        for text in (brackets, AROUND_A_VALUE[kind].replace("VALUE", brackets)):
            (folder / "given").write_text(text)
            assert main(arguments(line))
            message = capsys.readouterr().err
            assert "given" in message
            assert "the limit" in message
            assert len(message) < 300


@pytest.mark.parametrize("kind", COMMANDS)
def test_an_endless_device_and_a_directory_are_refused(arguments, capsys, kind):
    line = f"watch {LOGIN}" if kind == "password" else COMMANDS[kind][0]
    assert main(arguments(line, "/dev/zero"))
    assert f"/dev/zero is larger than {SIZE_LIMITS[kind]}" in capsys.readouterr().err
    assert main(arguments(line, "/"))
    assert "cannot read /: Is a directory" in capsys.readouterr().err


@pytest.mark.parametrize("option", ["--ca-file", "--cert-file", "--key-file"])
def test_the_daemon_refuses_a_huge_certificate_or_key(folder, arguments, capsys, option):
    sparse_gigabyte(folder / "given")
    assert main(arguments(f"run {DAEMON} --broker mqtts://{{server}} {option} {{file}}")) == 2
    assert "given is larger than 8 MiB" in capsys.readouterr().err


def test_the_collector_refuses_a_huge_certificate_for_the_database(folder, arguments, capsys):
    sparse_gigabyte(folder / "given")
    assert main(arguments(COLLECT.replace("http:", "https:") + " --database-ca-file {file}")) == 2
    assert "given is larger than 8 MiB" in capsys.readouterr().err


@pytest.mark.parametrize(
    "line",
    [
        f"{COMPARE} psnr --fixations {{file}} --pooling-weights {{file}} --staq-mapping {{file}}",
        "evaluate scores.csv --metric damaged_share --gaze {file}",
    ],
)
def test_a_file_that_no_metric_needs_may_be_absent(arguments, line):
    assert main(arguments(line, "absent")) == 0


def test_the_python_interface_refuses_such_tables_too(folder, tmp_path):
    table = sparse_gigabyte(tmp_path / "table.json")
    with pytest.raises(probe.ProbeError, match=r"table\.json is larger than 8 MiB"):
        probe.analyze(folder / "clip.ts", mos_table=table)
    table.write_text("[" * DEPTH)
    with pytest.raises(probe.ProbeError, match="line 1: nested more than 32 levels"):
        probe.analyze(folder / "clip.ts", mos_table=table)


def test_fixations_may_come_through_a_pipe_for_several_metrics(arguments, capsys):
    reading, writing = os.pipe()
    os.write(writing, b"start_ms,duration_ms,x,y\n0,1000,8,8\n")
    os.close(writing)
    line = f"{COMPARE} ewpsnr --metric mse-gaze --json --fixations {{file}}"
    status = main(arguments(line, f"/dev/fd/{reading}"))
    os.close(reading)
    assert status == 0
    assert json.loads(capsys.readouterr().out)["metrics"] == {"ewpsnr": 100, "mse-gaze": 0}
