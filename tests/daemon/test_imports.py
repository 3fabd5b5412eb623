"""A receiver has the base install only, and little memory."""

import json
import subprocess
import sys

from tests.support.clips import pan, write

FORBIDDEN = ("probe.lab", "probe.fleet", "probe.report", "scipy", "skimage")
LIST_MODULES = "print(json.dumps(sorted(sys.modules)))"


def printed_by(script, *arguments):
    command = [sys.executable, "-c", f"import json, sys\n{script}\n{LIST_MODULES}", *arguments]
    lines = subprocess.run(
        command, capture_output=True, timeout=120, check=True, start_new_session=True
    ).stdout
    *others, modules = map(json.loads, lines.splitlines())
    forbidden = [m for m in modules if any(f"{m}.".startswith(f"{name}.") for name in FORBIDDEN)]
    return others, forbidden


def test_the_daemon_scores_damage_without_the_lab(tmp_path):
    stream = write(tmp_path / "stream.ts", pan(15, 96, 128), x264="qp=10:keyint=5")
    data = stream.read_bytes()
    middle = len(data) // 188 // 2 * 188
    stream.write_bytes(data[:middle] + data[middle + 5 * 188 :])
    script = "from probe.cli.main import main\nassert main(sys.argv[1:]) == 0"
    reports, forbidden = printed_by(script, "run", "--input", stream, "--state-dir", tmp_path / "s")
    assert any(report.get("damaged_frames") and report["wmber"] < 1 for report in reports)
    assert forbidden == []


def test_no_module_of_the_receivers_side_imports_the_lab():
    """This covers what that run does not load, such as the broker, the tuner and the faces."""
    script = """
import importlib, pathlib, probe
root = pathlib.Path(probe.__file__).parent
others = ("lab", "fleet", "report", "api", "cli", "__main__")
for path in sorted(root.rglob("*.py")):
    parts = path.relative_to(root).with_suffix("").parts
    if parts[0] not in others and parts[-1] != "__init__":
        importlib.import_module(".".join(("probe", *parts)))
import probe.cli.run, probe.cli.check
"""
    assert printed_by(script) == ([], [])


def test_the_check_would_notice_the_lab():
    assert printed_by("import probe.lab") == ([], ["probe.lab"])
