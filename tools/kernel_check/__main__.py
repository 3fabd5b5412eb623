"""Run scenarios in the virtual machine, and judge each result. Status 1 unless all are right."""

import argparse
import os
import sys
import time
from pathlib import Path

from tools.corpus import corpus_path, work_directory
from tools.kernel_check.machine import HERE, ROOT, Machine
from tools.kernel_check.verdicts import RIGHT, judge


def main(argv: list[str] | None = None) -> int:
    known = {path.stem: path for path in sorted(HERE.glob("scenarios/*.sh"))}
    parser = argparse.ArgumentParser(prog="python -m tools.kernel_check", description=__doc__)
    add = parser.add_argument
    add("scenarios", nargs="*", help=f"a file, or one of {', '.join(known)} (default: all these)")
    add(
        "--recipe",
        type=Path,
        default=os.environ.get("PROBE_VM_RECIPE") or ROOT.parent / "shared/cases/dvb/recipe.sh",
        help="the script that builds and boots the machine (default: PROBE_VM_RECIPE)",
    )
    add("--work", type=Path, help="where the image and the logs are kept")
    add("--limit", type=int, default=1200, help="seconds for each scenario (default: %(default)s)")
    arguments = parser.parse_args(argv)
    scenarios = [known.get(name, Path(name)) for name in arguments.scenarios or known]
    if absent := [path for path in scenarios if not path.is_file()]:
        parser.error(f"there is no scenario {absent[0]}; give a file or one of {', '.join(known)}")
    if not arguments.recipe.is_file():
        raise SystemExit(
            f"no recipe for the virtual machine at {arguments.recipe}, so nothing was checked; "
            "set PROBE_VM_RECIPE or give --recipe"
        )
    machine = Machine(
        arguments.recipe.resolve(),
        corpus_path().resolve() / "captures",
        (arguments.work or work_directory("kernel-check")).resolve(),
    )
    machine.prepare()
    failures = sum(_run(machine, scenario, arguments.limit) for scenario in scenarios)
    print(f"{failures} wrong or missing; the logs are in {machine.directory / 'logs'}")
    return 1 if failures else 0


def _run(machine: Machine, scenario: Path, limit_s: int) -> int:
    """How many results failed."""
    start_s = time.monotonic()
    verdicts = judge(scenario.read_text(), machine.run(scenario, limit_s))
    print(f"{scenario.stem} ({time.monotonic() - start_s:.0f} s)")
    for verdict in verdicts:
        print(f"  {verdict.name:<40} {verdict.outcome}", flush=True)
    return sum(verdict.outcome != RIGHT for verdict in verdicts)


if __name__ == "__main__":
    sys.exit(main())
