"""The public Python names, against the command and the examples in docs/python.md."""

import inspect
import json
import os
import re
import shutil
import subprocess
import sys
from argparse import ArgumentParser

import numpy as np
import pytest

import probe
from probe.cli import analyze as command
from tests.support import ROOT
from tests.support.video import FRAMES, intact, with_burst
from tools import streams

PAGE = (ROOT / "docs" / "python.md").read_text()
EXAMPLES = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)


@pytest.fixture
def recording(tmp_path):
    lost = streams.pictures(intact())[45].packets
    path = tmp_path / "recording.ts"
    path.write_bytes(with_burst(streams.without_packets(intact(), lost), 21))
    return path


def python(*arguments, **options):
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=240, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize(
    ("keywords", "options"),
    [
        ({}, ""),
        ({"decode": "never", "service": 1}, "--decode never --service 1"),
        ({"saliency": "temporal", "pooling": "mean"}, "--saliency temporal --pooling mean"),
        (
            {"mos_table": "tests/quality/mos_table_v1.json", "no_faces": True},
            "--mos-table tests/quality/mos_table_v1.json --no-faces",
        ),
    ],
)
def test_the_result_is_what_the_command_prints(cli, recording, monkeypatch, keywords, options):
    monkeypatch.chdir(ROOT)
    result = probe.analyze(recording, **keywords)
    printed = json.loads(cli("analyze", recording, "--json", *options.split()).stdout)
    assert result.as_json() == printed
    assert (result.services[0].mos != probe.analyze(recording).services[0].mos) == bool(keywords)


def test_the_keywords_and_their_defaults_are_the_commands_options():
    parser = ArgumentParser()
    command.configure(parser)
    options = vars(parser.parse_args(["recording.ts"]))
    del options["input"], options["json"]
    assert inspect.getfullargspec(probe.analyze).kwonlydefaults == options


def test_each_json_field_is_an_attribute_of_a_plain_type(recording):
    result = probe.analyze(str(recording))
    printed, (service,) = result.as_json(), result.services
    assert (result.schema, service.frames, service.lost_frames) == (1, FRAMES, 1)
    for record, fields in (
        (service, printed["services"][0]),
        (result.transport, printed["transport"]),
    ):
        assert {name: getattr(record, name) for name in fields} == fields
        assert {type(value) for value in fields.values()} <= {int, float, str, type(None)}


def test_a_file_that_is_no_transport_stream_has_no_counters(tmp_path):
    path = tmp_path / "clip.mkv"
    path.write_bytes(streams.remux(intact(), container="matroska"))
    result = probe.analyze(path, decode="never")
    assert (result.transport, result.as_json()["transport"]) == (None, None)
    assert result.services[0].frames == FRAMES


def test_it_writes_the_files_that_it_is_given_and_prints_nothing(recording, tmp_path, capsys):
    lines, maps, page = (tmp_path / name for name in ("frames.jsonl", "maps.npz", "page.html"))
    probe.analyze(recording, frames=lines, maps=str(maps), report=page)
    assert len(lines.read_text().splitlines()) == len(np.load(maps)["damage"]) == FRAMES
    assert "recording.ts" in page.read_text()
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"path": "absent.ts"}, "cannot read absent.ts"),
        ({"path": __file__}, "video"),
        ({"decode": "sometimes"}, "always, on-loss, partial, never"),
        ({"saliency": "psychic"}, "psychic"),
        ({"pooling": "loudest"}, "loudest"),
        ({"service": 9}, "choose one of 1"),
        ({"service": 0}, "no service id"),
        ({"service": "1"}, "no service id"),
        ({"mos_table": "absent.json"}, "absent.json"),
        ({"frames": "nowhere/frames.jsonl"}, "directory"),
        ({"frames": "/dev/full"}, "No space left"),
    ],
)
def test_every_failure_is_a_probe_error_that_names_its_cause(recording, keywords, cause):
    with pytest.raises(probe.ProbeError, match=cause):
        probe.analyze(**{"path": recording, "decode": "never"} | keywords)


def test_the_public_names_are_those_that_the_page_describes():
    described = set(re.findall(r"`probe\.([A-Za-z]\w+)", PAGE))
    assert described | {"__version__"} == set(probe.__all__) <= set(dir(probe))
    assert [getattr(probe, name).__name__ for name in described] == list(described)
    assert not hasattr(probe, "Monitor")


def test_importing_the_package_loads_nothing_else():
    script = (
        "import sys, probe; print(*(m for m in sys.modules if m.startswith(('probe', 'nump'))))"
    )
    assert python("-c", script) == "probe\n"


def test_a_transport_stream_is_estimated_without_pyav(recording):
    script = (
        "import json, sys; sys.modules['av'] = None; import probe\n"
        "print(json.dumps(probe.analyze(sys.argv[1], decode='never').as_json()))"
    )
    expected = probe.analyze(recording, decode="never").as_json()
    assert json.loads(python("-c", script, recording)) == expected


def test_the_pages_examples_print_the_recordings_results(recording, monkeypatch, capsys):
    monkeypatch.chdir(recording.parent)
    printed = []
    for example in EXAMPLES:
        exec(example, {})
        printed.append(capsys.readouterr().out)
    scored, as_json, coding, piped, failure = printed
    assert 3 < float(coding) < 5
    mos = probe.analyze(recording, decode="on-loss").services[0].mos
    assert scored == f"1: MOS {mos:.1f}, 1 frames lost\n"
    assert json.loads(as_json)["services"][0]["method"] == "estimated"
    assert piped == f"{FRAMES} {mos}\n"
    assert failure.startswith("cannot read absent.ts")


def test_an_installed_wheel_scores_alike_and_types_the_examples(recording, tmp_path):
    """Outside the checkout, so that a module or data file which the wheel lacks shows."""
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(ROOT / "probe", source / "probe", ignore=shutil.ignore_patterns("*.so"))
    for name in "pyproject.toml", "README.md":
        shutil.copy(ROOT / name, source)
    python("-m", "pip", "install", "--no-deps", "--no-build-isolation", "--target", site, source)
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}

    script = "import probe; print(probe.__file__, probe.analyze('recording.ts').as_json())"
    printed = json.loads(python("-m", "probe", "analyze", recording, "--json", **outside))
    assert python("-c", script, **outside) == f"{site / 'probe' / '__init__.py'} {printed}\n"

    mistakes = """
import probe
probe.analyze("a.ts").services[0].mos + 1  # type: ignore[operator]
probe.analyse("a.ts")  # type: ignore[attr-defined]
"""  # Strict mypy fails on a needless ignore, so these show that the names have real types.
    files = [tmp_path / f"example_{number}.py" for number in range(len(EXAMPLES) + 1)]
    for path, text in zip(files, [*EXAMPLES, mistakes], strict=True):
        path.write_text(text)
    assert python("-m", "mypy", "--strict", *files, **outside).startswith("Success")
