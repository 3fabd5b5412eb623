import json
import subprocess
import sys

import av
import pytest

from probe.cli.main import main
from probe.lab.streams.demo import make_stream, run_trials
from tests.support import ROOT


def test_scores_fall_as_loss_rises_and_every_file_is_written(tmp_path, capsys):
    page, picture, stream = (tmp_path / name for name in ("a.html", "a.png", "a.ts"))
    files = ["--report", str(page), "--picture", str(picture), "--stream", str(stream)]
    assert main(["demo", "--json", *files]) == 0
    printed = json.loads(capsys.readouterr().out)
    (clean, *damaged), (starved, black) = printed["services"], printed["source_faults"]
    assert starved["mos"] == black["mos"] == clean["mos"]
    assert max(starved["mos_overall"], black["mos_overall"]) < clean["mos_overall"] - 1
    limits = [each["limited_by"] for each in (starved, black, damaged[-1])]
    assert limits == ["coding", "black", "transmission"]
    assert "limited by a black source" in page.read_text()
    assert (clean["wmber"], clean["frames"], clean["dropped_packets"]) == (1, 100, 0)
    assert all(level["wmber"] < 1 and level["dropped_packets"] for level in damaged)
    assert clean["mos"] > damaged[0]["mos"] > damaged[-1]["mos"]
    assert page.read_text().count("Worst moments") == len(damaged)
    with av.open(str(picture)) as image:
        assert next(image.decode(video=0)).width == 3 * 480
    with av.open(str(stream)) as video:
        assert sum(packet.size > 0 for packet in video.demux()) == 100


def without_extras(*arguments):
    """In a process of its own, since this one has the demo and the extras imported already."""
    script = """
import sys
sys.modules |= dict.fromkeys(["jinja2", "matplotlib", "dpkt", "scipy", "skimage", "rich"])
from probe.cli import demo, main
demo.make_stream = lambda make=demo.make_stream: make(10)
sys.exit(main.main(sys.argv[1:]))
"""
    command = [sys.executable, "-c", script, "demo", *arguments]
    return subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=120)


def test_the_table_needs_no_extra(tmp_path):
    table = without_extras()
    assert table.returncode == 0, table.stderr
    assert "3% packet loss" in table.stdout
    page = without_extras("--report", tmp_path / "unwritten.html")
    assert page.returncode == 1
    assert "'report' extra" in page.stderr


def test_without_x264_the_stream_is_mpeg2(monkeypatch):
    monkeypatch.setattr(av, "codecs_available", av.codecs_available - {"libx264"})
    clean, *_, worst = (trial.result for trial in run_trials(make_stream(25)))
    assert (clean.service.codec, clean.scores.wmber) == ("mpeg2video", 1)
    assert worst.scores.mos < clean.scores.mos


@pytest.mark.parametrize("name", [".", "absent/a.png"])
def test_an_unwritable_output_is_refused_before_the_work(tmp_path, monkeypatch, capsys, name):
    monkeypatch.setattr("probe.cli.demo.make_stream", lambda: pytest.fail("the work began"))
    assert main(["demo", "--picture", str(tmp_path / name)]) == 1
    assert f"cannot write {tmp_path / name}" in capsys.readouterr().err
