import csv
import io
import json
import sys

import pytest

from probe.cli.main import main
from probe.lab.compare import METRIC_NAMES
from probe.lab.compare.vmaf import vmaf_available
from tests.support.clips import noisy, pan, write, write_without

LUMAS = pan(3, 176, 176)
# VQM and MOVIE need longer clips than these; test_long_metrics.py has them.
SHORT = [name for name in METRIC_NAMES if not name.startswith(("vqm", "movie"))]
AVAILABLE = [name for name in SHORT if name != "vmaf" or vmaf_available()]
ALL_METRICS = " ".join(f"--metric {name}" for name in AVAILABLE)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """An original, its gaze, six ever noisier copies with their scores, and STAQ's mappings."""
    path = tmp_path_factory.mktemp("panel")
    write(path / "original.ts", LUMAS)
    write_without(path / "lossy.ts", LUMAS, {1})
    (path / "fixations.csv").write_text("start_ms,duration_ms,x,y\n0,1000,80,80\n")
    rows = ["Clip;Reference;MOS"]
    for level in range(1, 7):
        write(path / f"{level}.ts", noisy(LUMAS, 4 * level))
        rows.append(f"{level}.ts;original.ts;{5 - level / 2}".replace(".5", ",5"))
    (path / "scores.csv").write_text("\r\n".join(rows), encoding="utf-16")
    for score in ("staq", "staq-mended"):
        target = path / f"{score}-mapping.json"
        fit = ["--fit", path / "scores.csv", "--metric", f"{score}-mos", "-o", target]
        assert main(["compare", *map(str, fit)]) == 0
    return path


@pytest.fixture
def command(folder, monkeypatch, capsys):
    monkeypatch.chdir(folder)

    def run(line):
        capsys.readouterr()
        return main(line.split()), *capsys.readouterr()

    return run


def result(command, line):
    status, printed, _ = command(f"{line} --json")
    assert status == 0
    return json.loads(printed, parse_constant=pytest.fail)


def test_identical_inputs_give_valid_json_for_every_metric(command):
    metrics = result(command, f"compare original.ts original.ts {ALL_METRICS}")["metrics"]
    assert list(metrics) == AVAILABLE
    assert [metrics[name] for name in ("mse", "psnr", "ssim", "ewpsnr-min")] == [0, 100, 1, 100]


def test_the_table_and_the_frames_tell_of_a_lost_frame(command, tmp_path):
    status, table, log = command(f"compare original.ts lossy.ts --frames {tmp_path}/frames.csv")
    rows = list(csv.DictReader((tmp_path / "frames.csv").read_text().splitlines()))
    assert (status, log) == (0, "")
    assert list(rows[1]) == ["frame", "time_s", "lost", "psnr", "ssim"]
    assert [(r["lost"], r["psnr"] == "100.0") for r in rows] == [
        ("0", True),
        ("1", False),
        ("0", True),
    ]
    mean = sum(float(row["psnr"]) for row in rows) / 3
    assert table.split()[:2] == ["psnr", f"{mean:.4f}"]
    assert "lost frames 1" in " ".join(table.split())


def test_a_terminal_gets_a_progress_bar(command, monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    command("compare original.ts lossy.ts")
    assert "comparing" in terminal.getvalue()


@pytest.mark.parametrize("score", ["staq", "staq-mended"])
def test_saved_features_and_a_mapping_give_the_rated_score(command, tmp_path, score):
    assert command(f"compare original.ts --save-features {tmp_path}/f.npz") == (0, "", "")
    line = f"compare {tmp_path}/f.npz 4.ts --metric {score}-mos"
    found = result(command, f"{line} --staq-mapping {score}-mapping.json")
    assert found["metrics"][f"{score}-mos"] == pytest.approx(3, abs=0.1)
    status, _, message = command(line)
    assert (status, "needs --staq-mapping" in message) == (2, True)


def test_fitted_pooling_weights_are_used(command, tmp_path):
    path = tmp_path / "weights.json"
    assert command(f"compare --fit scores.csv --metric ewpsnr-weighted -o {path}")[0] == 0
    path.write_text(json.dumps(json.loads(path.read_text()) | {"weights": [0, 1, 0]}))
    line = "compare original.ts lossy.ts --metric ewpsnr-weighted --metric ewpsnr-min"
    weighted, worst = result(command, f"{line} --pooling-weights {path}")["metrics"].values()
    assert weighted == worst


def test_evaluate_accepts_each_metric(command):
    rows = result(command, f"evaluate scores.csv {ALL_METRICS}")["results"]
    assert {row["metric"] for row in rows} == set(AVAILABLE)


@pytest.mark.parametrize(
    ("line", "status", "cause"),
    [
        ("original.ts", 2, "give REFERENCE and DISTORTED"),
        ("original.ts absent.ts", 1, "absent.ts does not exist"),
        (". original.ts", 1, "not a regular file"),
        ("original.ts scores.csv", 1, "cannot open scores.csv"),
        ("original.ts 1.ts --metric vqm-ati", 2, "invalid choice"),
        ("original.ts 1.ts --metric vqm", 1, "vqm needs at least 4 s, and the clips have 0.12 s"),
        ("original.ts 1.ts --metric movie-t", 1, "at least 33 frames, and the clips have 3 in"),
        (
            "original.ts 1.ts --metric staq-mended-mos --staq-mapping staq-mapping.json",
            1,
            "no usable wmber-probe-staq-mended-mapping file",
        ),
        ("original.ts 1.ts --every 0", 2, "--every: '0' is no number between"),
        ("original.ts 1.ts --fovea nan", 2, "--fovea: 'nan' is no number between"),
        ("original.ts 1.ts --frames ./1.ts", 2, "named twice"),
        ("original.ts 1.ts --frames absent/frames.csv", 2, "no such directory"),
        ("original.ts 1.ts --metric staq-mos --staq-mapping scores.csv", 1, "no usable"),
        ("--fit scores.csv --metric psnr -o fit.json", 2, "staq-mended-mos or ewpsnr-weighted"),
    ],
)
def test_a_failure_is_one_line_with_its_cause(command, line, status, cause):
    found, printed, message = command(f"compare {line}")
    assert (found, printed, message.count("\n")) == (status, "", 1)
    assert cause in message
